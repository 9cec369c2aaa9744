"""Time columns to one wall time and offset for each row."""
