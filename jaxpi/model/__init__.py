"""Host: encoding, training, the estimator and its saved form."""
