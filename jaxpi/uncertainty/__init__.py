"""Core: out-of-bag statistics, calibrations and the prediction distribution."""
