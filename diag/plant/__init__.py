"""A plant file becomes an immutable Plant."""
