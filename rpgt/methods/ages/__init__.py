"""The last resort, for clocks that overlap: a grid of ages, confirmed by simulation."""
