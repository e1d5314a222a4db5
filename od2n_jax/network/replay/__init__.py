"""Tentative plans, and scoring many of them at once."""
