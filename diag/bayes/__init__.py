"""Bayesian networks: load, build, infer, explain, learn."""
