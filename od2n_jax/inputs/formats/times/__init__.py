"""Dates, times and lengths of time, as files spell them."""
