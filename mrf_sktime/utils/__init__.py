"""Helpers that know nothing of forecasting: array types, checks, limits and workers."""
