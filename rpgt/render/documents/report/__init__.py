"""The report: the mathematical part of a paper. `sections` is the place to start."""
