"""One module for each way to describe a diagram: a listing, rules, a graph, a mission."""
