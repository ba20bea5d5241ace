"""Regressors, and the named presets."""
