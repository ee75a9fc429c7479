"""Core: a Gaussian process for each output, as padded arrays."""
