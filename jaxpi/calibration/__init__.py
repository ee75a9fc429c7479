"""Core: from an ensemble's moments to a calibrated prediction."""
