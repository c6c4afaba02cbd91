"""Closed forms: one reduced and factored fraction, worked out on FLINT's polynomials."""
