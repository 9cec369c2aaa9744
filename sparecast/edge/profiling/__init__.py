"""Latency and energy for each forecast."""
