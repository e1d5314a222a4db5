"""OD2N: a planner that designs a bus network while it runs."""

__version__ = "0.1.0"
