"""Figures, progress and the HTML report."""
