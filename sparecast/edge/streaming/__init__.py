"""Forecasts as observations arrive. Python streams, `sparecast run` and /observe all go through here."""
