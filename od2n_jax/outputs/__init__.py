"""A result's files: storing, exporting and verifying them, and the figures of many days."""
