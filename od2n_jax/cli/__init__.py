"""Flags to settings, progress, and errors to messages."""
