"""Checking a run's files against its inputs and rules."""
