"""Root causes, soot blowing, set points and advisories."""
