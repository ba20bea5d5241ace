"""Dates, zones and numbers as people write them."""
