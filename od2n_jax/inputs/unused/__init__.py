"""Columns that are passed over: all are named, and those that seem to matter are warned of."""
