"""The largest sizes that a bundle may have. This imports nothing, as `--help` reads it."""

MOST_LAGS = MOST_HORIZON = MOST_REGRESSORS = 2048
MOST_WIDTH = 30_000  # of a row of covariates, with the older values that effects read
MOST_WORDS = 1000  # of one covariate
