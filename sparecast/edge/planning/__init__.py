"""What a planner asks beyond each step's forecast: another horizon, sample paths, totals and peaks."""
