"""Atomic and versioned files, and which of them are ours."""
