"""Plants with a known truth, for the demo and for evaluation."""
