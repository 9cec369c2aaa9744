"""The largest sizes that a bundle may have. This imports nothing, as `--help` reads it."""

MOST_LAGS = MOST_HORIZON = MOST_WIDTH = 2048
