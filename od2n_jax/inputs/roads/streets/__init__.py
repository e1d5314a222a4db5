"""Driving and walking along the ways of an OpenStreetMap extract."""
