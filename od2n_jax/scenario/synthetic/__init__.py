"""Trips that are made from a population, where a city has no record of real ones."""

SETTINGS = (
    *("date", "start", "end", "seed", "columns", "encoding"),
    *("fixed_lines", "fixed_lines_date", "timezone", "walk", "walk_speed", "walk_along", "streets"),
    *("max_wait", "max_ride", "max_transfers", "transfer_time", "change_penalty"),
)
"""Those of a run that `od2n demand` takes. From the feeds on, they say how riders use the lines."""
