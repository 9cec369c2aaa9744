"""The time zone, the step and the opening hours."""
