"""Tells sensor faults from fouling in a heat and power plant, and says what to do."""
