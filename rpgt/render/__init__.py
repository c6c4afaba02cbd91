"""Text, LaTeX, reports, diagrams and plots. No mathematics is done here."""
