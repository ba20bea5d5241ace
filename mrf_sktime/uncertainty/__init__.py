"""Intervals and sample paths, from the errors of past forecasts."""
