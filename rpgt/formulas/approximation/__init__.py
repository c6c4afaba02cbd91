"""Rare-failure approximations: the leading term as chosen rates tend to 0 together.

Each small rate λ becomes ελ, and the steps are run on `series` in ε. `leading_terms` is the place
to start.
"""
