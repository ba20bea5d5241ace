"""Holidays and other special days."""
