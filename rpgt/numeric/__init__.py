"""Linear solves, behaviour over time and simulation. Knows nothing of the symbolic side."""
