"""Follows a read plan from a table to series on a grid, and guesses nothing."""
