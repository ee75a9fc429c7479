"""Core: trees as padded arrays, and the kernels that run them."""
