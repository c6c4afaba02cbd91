"""Transition diagrams and plots."""
