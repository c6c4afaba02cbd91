"""Formulas for periods with several clocks, which start together and race or outlive one another.

`chances` gives the chance of each state at their common age t, as a sum of `terms`. `integrals`
integrates those, and works out what the laws allow.
"""
