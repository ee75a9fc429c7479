"""Host: screen candidates, and choose experiments."""
