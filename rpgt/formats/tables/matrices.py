"""Reads two-way tables, as papers print them and as `sweep --layout matrix` writes them."""

VALUE = "value"
"""The heading of values that each name across the table takes in turn."""
VARIED = "varied"
"""The heading of a column whose cells each set a name of their own."""
BY = " by "
"""In a table's corner, this stands between the measure and the name that goes down."""
