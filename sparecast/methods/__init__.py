"""The forecasting methods, a folder for each."""
