"""Text, LaTeX, reports, diagrams and plots. No mathematics is done here.

Imports run one way: sweep_output > publish > writers > documents > figures > the other modules.
"""
