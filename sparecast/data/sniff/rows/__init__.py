"""Which rows of a table are no data. That differs from one export to the next, so no plan holds it."""
