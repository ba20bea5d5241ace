"""Arithmetic on arrays. Nothing here knows pandas or sktime."""
