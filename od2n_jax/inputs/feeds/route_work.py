"""What it takes to run each route within a window: its trips, hours and kilometres."""

import numpy as np
import polars as pl

from od2n_jax.inputs.feeds.feed import Feed
from od2n_jax.inputs.feeds.runs import FeedHours, each_run
from od2n_jax.inputs.feeds.shapes import hops_km
from od2n_jax.network.substrate import great_circle_km

WORK = ("trips", "hours", "km", "straight_km")


def work_of(feed: Feed, runs: pl.DataFrame, hours: FeedHours) -> pl.DataFrame:
    """A row for each `route_id` and hop between two stops, with its middle's `lat` and `lon`.

    It has the sums of WORK. A run that straddles an end of the window counts for its part, at one
    speed along each hop. `straight_km` are those of the `km` that no shape gives.
    """
    start_s, end_s = hours.start_s - pl.col("shift_s"), hours.end_s - pl.col("shift_s")

    def within_s(from_s: str, until_s: str) -> pl.Expr:
        return pl.col(until_s).clip(start_s, end_s) - pl.col(from_s).clip(start_s, end_s)

    def share(from_s: str, until_s: str) -> pl.Expr:
        """Times to the minute make many hops take none."""
        whole_s, begins = pl.col(until_s) - pl.col(from_s), pl.col(from_s)
        instant = begins.is_between(start_s, end_s, "left").cast(pl.Float64)
        return pl.when(whole_s > 0).then(within_s(from_s, until_s) / whole_s).otherwise(instant)

    each = each_run(runs).filter(pl.col("ends_s") >= start_s, pl.col("leaves_s") < end_s)
    hops = each.select(
        "first_call",
        "route_id",
        "shift_s",
        trips=share("leaves_s", "ends_s") / (pl.col("calls") - 1),
        hours=within_s("leaves_s", "ends_s") / 3600 / (pl.col("calls") - 1),
    ).join(_hops(feed, each), "first_call", maintain_order="left_right")
    hops = hops.with_columns(pl.col("km", "straight_km") * share("depart_s", "arrive_s"))
    return hops.group_by("route_id", "lat", "lon", maintain_order=True).agg(pl.col(WORK).sum())


def _hops(feed: Feed, runs: pl.DataFrame) -> pl.DataFrame:
    """Those of the runs' trips, by the `first_call` of each."""
    places, stop = feed.stops["lon", "lat"].to_numpy(), feed.calls["stop"].to_numpy()
    trips = runs["first_call", "calls", "shape_id"].unique(maintain_order=True)
    known, lengths = feed.measured_km, [np.zeros(0)]
    for first, calls, shape in trips.iter_rows():
        stops = stop[first : first + calls]
        if (pattern := (shape, stops.tobytes())) not in known:
            known[pattern] = hops_km(feed.shapes.get(shape), places[stops])
        lengths.append(known[pattern])
    first = pl.col("first_call")
    hops = trips.select(first, call=pl.int_ranges(first, first + pl.col("calls") - 1))
    hops = hops.explode("call").drop_nulls()
    call, km = hops["call"].to_numpy(), np.concatenate(lengths)
    (lon, lat), (to_lon, to_lat) = places[stop[call]].T, places[stop[call + 1]].T
    straight_km = np.where(np.isnan(km), great_circle_km(lat, lon, to_lat, to_lon), 0)
    return hops.with_columns(
        depart_s=feed.calls["depart_s"].gather(call),
        arrive_s=feed.calls["arrive_s"].gather(call + 1),
        lat=(lat + to_lat) / 2,
        lon=(lon + to_lon) / 2,
        km=np.nan_to_num(km) + straight_km,
        straight_km=straight_km,
    )
