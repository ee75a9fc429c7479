"""Host: screening, campaigns and simulated sequential learning."""
