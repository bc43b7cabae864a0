"""Fouling of heat-transfer surfaces, and when to blow soot."""
