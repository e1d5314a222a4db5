"""The runs that a feed's trips make within some hours, on the run's own clock."""

import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.feeds.feed import Feed
from od2n_jax.inputs.feeds.tables import too_large
from od2n_jax.inputs.feeds.transfers import known_as
from od2n_jax.inputs.formats.times.spellings import midnight_s
from od2n_jax.inputs.formats.times.zones import offset_at_wall
from od2n_jax.runtime.clock import DAY_S, clock_text

_LAST_ARRIVAL_S = (
    pl.col("ends_s") + pl.col("shift_s") + pl.col("last") * pl.col("headway_s")
).max()


class FeedHours(NamedTuple):
    """Those in which a run needs the lines. Its clock agrees with the wall's at `start_s`."""

    date: datetime.date | None  # whose trips are wanted
    run_date: datetime.date | None  # on which they are to run. Without one, no clock changes
    zone: ZoneInfo | None
    start_s: int
    end_s: int
    before_s: int = 0  # how far riders' journeys reach beyond the window
    after_s: int = 0

    @property
    def span_s(self) -> tuple[int, int]:
        """Both ends are included."""
        return self.start_s - self.before_s, self.end_s + self.after_s


def runs_in(feed: Feed, dropped: pl.Series, hours: FeedHours) -> pl.DataFrame:
    """Rows of `feed.trips` that overlap the hours, with the `shift_s` to add to their calls.

    Each row stands for `runs` of them, `headway_s` apart.
    """
    trips = _periods(feed).filter(~pl.col("route_id").is_in(dropped.implode()))
    headway_s = pl.col("headway_s")
    leaves_s, ends_s = pl.col("leaves_s"), pl.col("ends_s")
    latest_s = trips.select(_LAST_ARRIVAL_S).item()
    (from_s, until_s), days = hours.span_s, []
    assert hours.date
    # Two clocks are less than two days apart.
    for day in range((from_s - (latest_s or 0)) // DAY_S - 2, until_s // DAY_S + 3):
        ordinal = hours.date.toordinal() + day
        if not 1 <= ordinal <= datetime.date.max.toordinal():
            continue
        date = datetime.date.fromordinal(ordinal)
        shift_s = pl.col("shift_s") + _origin_s(day, feed.zone or hours.zone, hours)
        first = (-((ends_s + shift_s - from_s) // headway_s)).clip(0)
        last = pl.min_horizontal("last", (until_s - leaves_s - shift_s) // headway_s)
        running = trips.filter(pl.col("service_id").is_in(feed.calendar.running(date).implode()))
        running = running.with_columns(shift_s=shift_s + first * headway_s, runs=last - first + 1)
        days.append(running.filter(pl.col("runs") > 0).with_columns(day=day))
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


def each_run(runs: pl.DataFrame) -> pl.DataFrame:
    """The rows of `runs_in`, repeated for each run that they stand for, with its own `shift_s`."""
    each = runs.with_columns(nth=pl.int_ranges("runs")).explode("nth")
    each = each.with_columns(pl.col("shift_s") + pl.col("nth") * pl.col("headway_s"))
    # Two periods of a frequency may both state the run at which they meet.
    return each.unique(["trip_id", "shift_s"], keep="first", maintain_order=True)


def calls_of(feed: Feed, runs: pl.DataFrame, hours: FeedHours) -> pl.DataFrame:
    """The calls between which a rider could ride inside the hours, with their run's number.

    Each has the columns of `feed.calls` and `known_as`, and says if its trip `begins` or `ends`.
    """
    each = each_run(runs)
    first, after = pl.col("first_call"), pl.col("first_call") + pl.col("calls")
    each = each.with_row_index("run").with_columns(call=pl.int_ranges(first, after))
    each = each.join(known_as(feed.trips, feed.routes), "trip_id", maintain_order="left")
    of_runs = "run", "trip_id", "route_id", "name", "route_name", "block", "day", "exact", "shift_s"
    calls = each.select(*of_runs, "call", "first_call", "calls").explode("call")
    calls = calls.hstack(feed.calls[calls["call"]]).with_columns(
        pl.col("arrive_s", "depart_s") + pl.col("shift_s"),
        *(pl.col(of) | feed.routes[of].gather(calls["route_name"]) for of in ("booked", "hailed")),
        begins=pl.col("call") == first,
        ends=pl.col("call") == after - 1,
    )
    from_s, until_s = hours.span_s
    calls = calls.filter(pl.col("depart_s") >= from_s, pl.col("arrive_s") <= until_s)
    calls = calls.filter(pl.len().over("run") > 1).drop("shift_s", "call", "first_call", "calls")
    return calls.with_columns(pl.col("run").rle_id())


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


def ahead_s(zone: ZoneInfo | None, hours: FeedHours) -> int:
    """How far the wall of the run is ahead of a zone's, at noon."""
    noon_s = _midnight_s(hours) + DAY_S // 2
    return offset_at_wall(hours.zone, noon_s) - offset_at_wall(zone or hours.zone, noon_s)


def _origin_s(day: int, zone: ZoneInfo | None, hours: FeedHours) -> int:
    """Noon less 12 hours, from which GTFS counts. It is midnight, unless the clocks change."""
    if hours.run_date is None:
        return day * DAY_S + ahead_s(zone, hours)
    midnight = _midnight_s(hours)
    theirs_s = offset_at_wall(zone, midnight + day * DAY_S + DAY_S // 2)
    return day * DAY_S + offset_at_wall(hours.zone, midnight + hours.start_s) - theirs_s


def _midnight_s(hours: FeedHours) -> int:
    date = hours.run_date or hours.date
    assert date
    return midnight_s(date)
