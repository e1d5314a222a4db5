"""Choosing legs: what a planner is told, and the planners themselves."""
