"""Host: train and calibrate a model, and offer it as an estimator."""
