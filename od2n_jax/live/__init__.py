"""The planner as a part of a dispatch system: requests come in, and legs go out."""
