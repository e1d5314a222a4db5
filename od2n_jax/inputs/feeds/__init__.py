"""GTFS feeds: `feed.py` reads one, and `fixed_lines.py` gives the trips of a window."""
