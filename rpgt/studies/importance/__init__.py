"""Find which unit of a plant matters most, and how hard its crews work. Start at `study.py`."""
