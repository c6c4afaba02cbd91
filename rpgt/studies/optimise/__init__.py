"""Find the best constants and parameters, under constraints. Start at `study.py`."""
