"""The host's side of a day: what it tells the planner, and what it does with the rows."""
