"""Core: small helpers that every layer may use, and that know nothing of models."""
