"""A plant's numbers from those of its independent parts. Start at `combination.py`."""
