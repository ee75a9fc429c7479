"""Core: trees as padded arrays, and the routines that run them."""
