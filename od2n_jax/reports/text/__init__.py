"""Results in words and printed tables."""
