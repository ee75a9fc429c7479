"""Host: the inputs that a search may choose among."""
