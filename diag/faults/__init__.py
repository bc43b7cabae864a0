"""Residuals become tests, named faults and likelihoods."""
