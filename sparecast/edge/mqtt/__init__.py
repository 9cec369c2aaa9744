"""`sparecast run --mqtt`: readings from a broker, and forecasts back to it."""
