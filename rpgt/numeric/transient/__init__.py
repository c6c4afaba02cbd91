"""Values at given times, and the reliability of a mission."""
