"""Core: the prediction distribution, and measures of how well it fits."""
