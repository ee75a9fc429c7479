"""Host: the command line and its tables."""
