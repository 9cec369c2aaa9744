"""Observations to series on a regular grid, and covariates on their periods."""
