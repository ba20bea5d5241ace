"""Plots. matplotlib is imported only when one is drawn."""
