"""Host: what a table's columns and rows are, and how they reach a model."""
