"""Which columns of a table hold the time, the ids and the values, and those values as numbers."""
