"""Cross-checked answers: solve, sweep, sensitivity, optimisation and audit."""
