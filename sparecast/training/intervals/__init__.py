"""Quantiles and intervals: the spread of the errors, and its calibration on held-out data."""
