"""The classical route: renewal equations in t, their transforms, and the limits N/D.

`recursions` writes the equations, and `limits` solves those same equations at s = 0.
"""
