"""Fixtures for the databases that tests run on."""
