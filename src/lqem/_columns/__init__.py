"""Normal laws for the columns of X, and what they say of cells that are missing or noisy."""
