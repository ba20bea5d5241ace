"""Seasonal periods, and the patterns that repeat at them."""
