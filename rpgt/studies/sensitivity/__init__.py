"""Find the derivative of each measure with respect to each parameter. Start at `study.py`."""
