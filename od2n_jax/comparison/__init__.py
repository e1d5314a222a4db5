"""The planner beside its rivals."""
