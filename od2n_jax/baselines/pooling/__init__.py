"""Ride pooling: our own, and that of RidePy."""
