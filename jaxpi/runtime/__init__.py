"""Host: run compiled code over tables, on every core, device and process."""
