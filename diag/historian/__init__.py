"""The SQL store, file readers and outside databases."""
