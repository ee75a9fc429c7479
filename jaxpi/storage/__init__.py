"""Host: models and campaigns as versioned arrays, in files and in pickles."""
