"""RPGT."""
