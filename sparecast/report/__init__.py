"""Results to a text summary and one HTML page."""
