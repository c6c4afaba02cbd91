"""RPGT: kernel, circuits, paths, steps, closed forms, and numbers from the steps."""
