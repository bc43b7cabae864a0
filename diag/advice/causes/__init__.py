"""Root causes over time: suspects, beliefs, explanations and advisories."""
