"""Readings become windows: averaging, screening, steady state."""
