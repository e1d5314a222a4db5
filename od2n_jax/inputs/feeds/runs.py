"""The runs that a feed's trips make within a window, on the window's own clock."""

import datetime
from zoneinfo import ZoneInfo

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.feeds.feed import Feed
from od2n_jax.inputs.feeds.tables import too_large
from od2n_jax.inputs.formats.times.spellings import midnight_s
from od2n_jax.inputs.formats.times.zones import offset_at_wall
from od2n_jax.inputs.trips.selection import RunWindow
from od2n_jax.runtime.clock import DAY_S, clock_text

_LAST_ARRIVAL_S = (
    pl.col("ends_s") + pl.col("shift_s") + pl.col("last") * pl.col("headway_s")
).max()


def runs_in(feed: Feed, dropped: pl.Series, window: RunWindow) -> pl.DataFrame:
    """Rows of `feed.trips` that overlap the window, with the `shift_s` to add to their calls.

    Each row stands for `runs` of them, `headway_s` apart.
    """
    trips = _periods(feed).filter(~pl.col("route_id").is_in(dropped.implode()))
    headway_s = pl.col("headway_s")
    leaves_s, ends_s = pl.col("leaves_s"), pl.col("ends_s")
    latest_s = trips.select(_LAST_ARRIVAL_S).item()
    days = []
    # Two clocks are less than two days apart.
    for day in range((window.start_s - (latest_s or 0)) // DAY_S - 2, window.end_s // DAY_S + 3):
        ordinal = window.date.toordinal() + day
        if not 1 <= ordinal <= datetime.date.max.toordinal():
            continue
        date = datetime.date.fromordinal(ordinal)
        shift_s = pl.col("shift_s") + _origin_s(date, feed.zone or window.zone, window)
        first = (-((ends_s + shift_s - window.start_s) // headway_s)).clip(0)
        last = pl.min_horizontal("last", (window.end_s - leaves_s - shift_s) // headway_s)
        running = trips.filter(pl.col("service_id").is_in(feed.calendar.running(date).implode()))
        running = running.with_columns(shift_s=shift_s + first * headway_s, runs=last - first + 1)
        days.append(running.filter(pl.col("runs") > 0))
    return pl.concat(days)


def hours_of(feed: Feed, date: datetime.date) -> str:
    """When the trips of a date with service run, by the feed's clock."""
    trips = _periods(feed).filter(pl.col("service_id").is_in(feed.calendar.running(date).implode()))
    span_s = trips.select((pl.col("leaves_s") + pl.col("shift_s")).min(), _LAST_ARRIVAL_S).row(0)
    return "from {} to {}".format(*(clock_text(at_s, seconds=False) for at_s in span_s))


def check_calls(runs: list[pl.DataFrame]) -> None:
    calls = sum(int((of["runs"] * of["calls"]).sum()) for of in runs)
    if calls > limits.MAX_FEED_CALLS:
        cause = f"The trips of --fixed-lines make {calls:,} calls in the window"
        raise too_large(f"{cause}, and the limit is {limits.MAX_FEED_CALLS:,}", calls)


def calls_of(feed: Feed, runs: pl.DataFrame, window: RunWindow) -> pl.DataFrame:
    """The calls between which a rider could ride inside the window, with their run's number."""
    each = runs.with_columns(nth=pl.int_ranges("runs")).explode("nth")
    each = each.with_columns(pl.col("shift_s") + pl.col("nth") * pl.col("headway_s"))
    # Two periods of a frequency may both state the run at which they meet.
    each = each.unique(["trip_id", "shift_s"], keep="first", maintain_order=True)
    call = pl.int_ranges("first_call", pl.col("first_call") + pl.col("calls"))
    calls = each.select("trip_id", "route_id", "shift_s", call=call).with_row_index("run")
    calls = calls.explode("call")
    calls = calls.hstack(feed.calls[calls["call"]])
    calls = calls.with_columns(pl.col("arrive_s", "depart_s") + pl.col("shift_s"))
    inside = (pl.col("depart_s") >= window.start_s) & (pl.col("arrive_s") <= window.end_s)
    return calls.filter(inside).filter(pl.len().over("run") > 1)


def _periods(feed: Feed) -> pl.DataFrame:
    """Each trip, or each period of its frequency: runs 0 to `last`, the first `shift_s` later."""
    trips = feed.trips
    trips = trips.with_columns(
        leaves_s=feed.calls["depart_s"].gather(trips["first_call"]),
        ends_s=feed.calls["arrive_s"].gather(trips["first_call"] + trips["calls"] - 1),
    ).join(feed.frequencies, on="trip_id", how="left", maintain_order="left_right")
    leaves_s, start_s, headway_s = map(pl.col, ("leaves_s", "start_s", "headway_s"))
    return trips.with_columns(
        headway_s.fill_null(1),
        pl.col("exact").fill_null(True),
        shift_s=(start_s - leaves_s).fill_null(0).cast(pl.Int64),
        # No run leaves at end_time, unless it is start_time too.
        last=((pl.col("end_s") - start_s - 1) // headway_s).clip(0).fill_null(0),
    )


def _origin_s(date: datetime.date, zone: ZoneInfo | None, window: RunWindow) -> int:
    """Noon less 12 hours, from which GTFS counts. It is midnight, unless the clocks change."""
    utc_s = midnight_s(date) - offset_at_wall(zone, midnight_s(date) + DAY_S // 2)
    midnight = midnight_s(window.date)
    return utc_s + offset_at_wall(window.zone, midnight + window.start_s) - midnight
