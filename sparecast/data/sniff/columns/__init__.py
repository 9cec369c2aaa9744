"""Which columns hold the time, the ids and the values, and how those are written."""
