"""Alarms: whether an observation shows that something is wrong with its series."""
