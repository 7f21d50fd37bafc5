"""Scripts that prepare data and weights for the shipped graphs."""
