"""The use cases: the only place that joins storage to mathematics."""
