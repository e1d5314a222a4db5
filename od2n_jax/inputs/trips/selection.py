"""Which rows become requests or history, and why each of the others does not."""

import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.demand.history import History
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes
from od2n_jax.inputs.formats.times.spellings import day_to_date, midnight_s
from od2n_jax.inputs.formats.times.zones import offset_at_wall, steady_s
from od2n_jax.inputs.reading import listed
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.trips.columns import ENDS
from od2n_jax.inputs.trips.ends.by_walk import at_stops_on_foot
from od2n_jax.inputs.trips.ends.locate import MISSING, POINTS, TOO_FAR
from od2n_jax.inputs.trips.parties import NO_COUNT
from od2n_jax.network.walking import Walking
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

CAUSES = {
    "unreadable": "unreadable",
    "filtered": "not kept by --trips-where",
    "no_time": "with no time",
    "outside_window": "outside the window",
    "not_before_window": "in the evaluated window or after it",
    "both_times": "with both a wanted departure and a wanted arrival",
    "arrival_before_request": "with a wanted arrival before the request",
    "bad_party": "with a party that is no whole number above zero",
    "missing_stop": "with no origin or no destination",
    "unknown_stop": "with an end that is no known stop",
    "too_far_from_stop": "with an end beyond --snap-radius",
    "same_stop": "with the same stop at both ends",
    "within_walk": "with both ends within one --walk",
    "not_sampled": "not in the --sample",
}
"""Each cause, and how notes put it. A row is counted under the first that applies."""

_CAUSE = pl.Enum(list(CAUSES))
_ORDER = ("at_s", "origin_key", "destination_key")
_WISHES = ("asked_at_s", "due", "party", "wheelchairs")


class RunWindow(NamedTuple):
    """The time that a run covers. Its clock agrees with the wall's at the start, and is steady."""

    date: datetime.date
    start_s: int
    end_s: int
    zone: ZoneInfo | None

    def seconds(self, rows: pl.DataFrame) -> pl.Series:
        """Each row's time on this clock."""
        midnight = midnight_s(self.date)
        offset_s = offset_at_wall(self.zone, midnight + self.start_s)
        return steady_s(rows, self.zone) + offset_s - midnight

    def holds(self, at_s: pl.Series) -> pl.Series:
        return at_s.is_between(self.start_s, self.end_s, closed="left")


class Selection(NamedTuple):
    """A division of all rows."""

    # In order of at_s (the time of travel), the two ends and, where the files have them,
    # asked_at_s, due, party, wheelchairs and request_id.
    kept: pl.DataFrame
    # file, row, cause, request_time, origin, destination and, with bookings, travel_time
    excluded: pl.LazyFrame
    counts: dict[str, int]  # of excluded rows, for each cause that occurs


def make_window(date: datetime.date, start_s: int, end_s: int, zone: ZoneInfo | None) -> RunWindow:
    """From times by the clock on the wall."""
    before, after = (offset_at_wall(zone, midnight_s(date) + at_s) for at_s in (start_s, end_s))
    return RunWindow(date, start_s, end_s + before - after, zone)


def dates_of(rows: pl.DataFrame) -> list[datetime.date]:
    wall_s = rows["wall_s"]
    if "filtered" in rows.columns:
        wall_s = wall_s.filter(~rows["filtered"])
    days = (wall_s.drop_nulls() // DAY_S).unique().sort()
    # Beyond these years lie only placeholders, some of which Python's dates cannot hold.
    return [day_to_date(day) for day in days if -25_567 <= day < 84_000]


def only_date(label: str, rows: pl.DataFrame, start_s: int, end_s: int) -> datetime.date:
    """The service date of a file that leaves no choice."""
    dates = dates_of(rows)
    if not dates:
        raise InputError(
            f"{label}: no row has a time. Name another column with --columns time=NAME."
        )
    if (dates[-1] - dates[0]).days <= (end_s - 1) // DAY_S:
        return dates[0]
    raise InputError(
        f"{label} holds {len(dates)} dates: {describe_dates(dates)}. Choose one, as in --date "
        f"{dates[len(dates) // 2]}."
    )


def describe_dates(dates: list[datetime.date]) -> str:
    """Sorted dates in a line, with long runs as spans."""
    runs: list[list[datetime.date]] = []
    for date in dates:
        if runs and (date - runs[-1][-1]).days == 1:
            runs[-1].append(date)
        else:
            runs.append([date])
    spans = [[f"{run[0]} to {run[-1]}"] if len(run) > 7 else map(str, run) for run in runs]
    words = [word for span in spans for word in span]
    return listed(words, 12) + (f", up to {dates[-1]}" if len(words) > 12 else "")


def select_requests(rows: pl.DataFrame, window: RunWindow, share: float, seed: int) -> Selection:
    """The located rows of a window. Their `at_s` is on its clock."""
    rows = rows.with_columns(at_s=window.seconds(rows))
    if "asked_s" in rows.columns:
        asked = rows.select(wall_s="asked_s", offset_s="asked_offset_s")
        rows = rows.with_columns(asked_at_s=window.seconds(asked))
    return _divide(rows, {"outside_window": pl.lit(~window.holds(rows["at_s"]))}, share, seed)


def with_walkers(
    rows: pl.DataFrame, stops: Stops, walking: Walking, window: RunWindow
) -> pl.DataFrame:
    """The rows, marked where one walk joins their ends. A selection then keeps their POINTS.

    Along footways, coordinates go to the stop that is nearest on foot. That is slow, so only the
    rows of the window are measured.
    """
    wanted = (window.holds(window.seconds(rows)) & ~rows["filtered"]).fill_null(False).to_numpy()
    if walking.footways:
        rows = at_stops_on_foot(rows, wanted, stops, walking)
    own, within_walk = rows.filter(wanted), np.zeros(len(rows), bool)
    origin, destination = (own[f"{end}_stop"].to_numpy().clip(0) for end in ENDS)
    within_walk[wanted] = on_foot(origin, destination, _points(own), stops, walking)
    return rows.with_columns(within_walk=within_walk)


def on_foot(
    origin: np.ndarray,
    destination: np.ndarray,
    points: np.ndarray | None,
    stops: Stops,
    walking: Walking,
) -> NDArray[np.bool_]:
    """[R] whether one walk joins two ends. `points` are as `as_points` gives them."""
    ends = np.stack([stops.lat, stops.lon], axis=1)[np.stack([origin, destination], axis=1)]
    ends = ends if points is None else np.where(np.isnan(points), ends, points)
    return np.isfinite(walking.lengths_m(*ends.reshape(-1, 4).T))


def as_points(kept: pl.DataFrame) -> NDArray[np.float64] | None:
    """[R, 2, 2] in the order of `as_requests`, and NaN where an end has no coordinates."""
    return _points(_as_made(kept))


def as_homes(kept: pl.DataFrame) -> list[str | None] | None:
    """The column `home` in the order of `as_requests`, if the files have it."""
    return _as_made(kept)["home"].to_list() if "home" in kept.columns else None


def _points(rows: pl.DataFrame) -> NDArray[np.float64] | None:
    return rows.select(POINTS).to_numpy().reshape(-1, 2, 2) if POINTS[0] in rows.columns else None


def _as_made(kept: pl.DataFrame) -> pl.DataFrame:
    return kept.sort("asked_at_s", maintain_order=True) if "asked_at_s" in kept.columns else kept


def select_history(
    rows: pl.DataFrame, window: RunWindow | None, share: float, seed: int
) -> Selection:
    """The located rows from before a window, or all of them if there is none.

    They go by their time of travel, and none that is kept was asked for later than that.
    """
    late = pl.lit(window.seconds(rows) >= window.start_s if window else False)
    return _divide(rows.with_columns(at_s="wall_s"), {"not_before_window": late}, share, seed)


def as_requests(kept: pl.DataFrame) -> tuple[Requests, Wishes | None, pl.Series | None]:
    """In the order in which they were made, with any wishes and ids that the files have."""
    has_wishes = not set(_WISHES).isdisjoint(kept.columns)
    kept = _as_made(kept)
    usual = {"asked_at_s": pl.col("at_s"), "due": pl.lit(False), "party": pl.lit(1)}
    usual["wheelchairs"] = pl.lit(0)
    kept = kept.with_columns(**{name: usual[name] for name in usual if name not in kept.columns})
    # Only a placeholder's date lies so far back.
    asked_s, due = pl.col("asked_at_s").clip(lower_bound=-NEVER_S // 2), pl.col("due")
    columns = kept.select(
        asked_s,
        "origin_stop",
        "destination_stop",
        pl.when(due).then(asked_s).otherwise("at_s").alias("ready_s"),
        pl.when(due).then("at_s").otherwise(NEVER_S).alias("due_s"),
        "party",
        "wheelchairs",
    )
    arrays = [column.to_numpy().astype(np.int32) for column in columns]
    wishes = Wishes(*arrays[3:]) if has_wishes else None
    return Requests(*arrays[:3]), wishes, kept.get_column("request_id", default=None)


def as_history(kept: pl.DataFrame) -> History:
    day, time_s = np.divmod(kept["wall_s"].to_numpy(), DAY_S)
    return History(day, time_s, kept["origin_stop"].to_numpy(), kept["destination_stop"].to_numpy())


def describe_counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {CAUSES[cause]}" for cause, count in counts.items())


def no_rows() -> Selection:
    schema = pl.Schema({"file": pl.String(), "row": pl.UInt32(), "cause": _CAUSE})
    schema["request_time"] = pl.Datetime("us")
    schema["origin"] = schema["destination"] = pl.Categorical()
    return Selection(pl.DataFrame(), pl.LazyFrame(schema=schema), {})


def and_walkers(
    chosen: Selection, numbers: NDArray[np.integer], walkers: Requests, stops: Stops
) -> Selection:
    """With simulated requests that are left out, since one walk joins their ends."""
    ids = pl.Series(stops.ids, dtype=pl.Categorical)
    rows = pl.DataFrame({"row": numbers}).with_columns(
        pl.col("row").cast(pl.UInt32),
        file=pl.lit("simulated"),
        cause=pl.lit("within_walk", _CAUSE),
        origin=ids.gather(walkers.origin),
        destination=ids.gather(walkers.destination),
    )
    count = chosen.counts.get("within_walk", 0) + len(rows)
    excluded = pl.concat([chosen.excluded, rows.lazy()], how="diagonal_relaxed")
    return Selection(chosen.kept, excluded, chosen.counts | {"within_walk": count})


def _divide(rows: pl.DataFrame, timing: dict[str, pl.Expr], share: float, seed: int) -> Selection:
    origin, destination = pl.col("origin_stop"), pl.col("destination_stop")
    tests = {cause: pl.col(cause) for cause in ("unreadable", "filtered")}
    tests |= {"no_time": pl.col("wall_s").is_null(), **timing}
    booked = "asked_s" in rows.columns
    if booked:
        tests |= {"both_times": pl.col("both_times"), "arrival_before_request": pl.col("overdue")}
    if "wheelchairs" in rows.columns:
        counts = pl.col("wheelchairs").fill_null(0)
        party = pl.col("party") if "party" in rows.columns else pl.lit(None, pl.Int32)
        rows = rows.with_columns(counts, party=party.fill_null(counts.clip(lower_bound=1)))
    if "party" in rows.columns:
        rows = rows.with_columns(pl.col("party").fill_null(1))
        tests["bad_party"] = pl.col("party") == NO_COUNT
    for cause, code in (
        ("missing_stop", MISSING),
        ("unknown_stop", NO_STOP),
        ("too_far_from_stop", TOO_FAR),
    ):
        tests[cause] = (origin == code) | (destination == code)
    by_place = "by_place" in rows.columns
    tests["same_stop"] = (origin == destination) & (~pl.col("by_place") if by_place else True)
    if "within_walk" in rows.columns:
        tests["within_walk"] = pl.col("within_walk")
    first = pl.coalesce(pl.when(test).then(pl.lit(cause, _CAUSE)) for cause, test in tests.items())
    rows = rows.with_columns(cause=first).with_row_index("index")

    order = [*_ORDER, *(name for name in (*_WISHES, "request_id") if name in rows.columns)]
    points = POINTS if by_place or {"within_walk", POINTS[0]} <= {*rows.columns} else ()
    others = "index", "wall_s", "origin_stop", "destination_stop", *points, pl.col("^home$")
    keyed = rows.lazy().filter(pl.col("cause").is_null())
    keyed = keyed.with_columns(_key(end, by_place) for end in ENDS).select(*others, *order)
    kept = keyed.collect().sort(order, maintain_order=True)
    if share < 1:
        sampled = pl.Series(_lots(kept, seed) < share)
        causes = rows["cause"].clone().scatter(kept["index"].filter(~sampled), "not_sampled")
        rows, kept = rows.with_columns(causes), kept.filter(sampled)
    excluded = (
        rows.lazy()
        .drop_nulls("cause")
        .select(
            "file",
            "row",
            "cause",
            pl.from_epoch("asked_s" if booked else "wall_s").alias("request_time"),
            "origin",
            "destination",
            *[pl.from_epoch("wall_s").alias("travel_time")] * booked,
        )
    )
    by_cause = dict(rows["cause"].drop_nulls().value_counts().sort("cause").iter_rows())
    return Selection(kept.drop(_ORDER[1:]), excluded, by_cause)


def _key(end: str, by_place: bool) -> pl.Expr:
    """A number for an end. Where coordinates count, it does not depend on the planner's stops."""
    key = pl.col(f"{end}_stop")
    if by_place:
        lat, lon = ((pl.col(f"{end}_{of}") * 1e6).round().cast(pl.Int64) for of in ("lat", "lon"))
        key = pl.coalesce((lat + 10**9) * 10**9 + lon, key)
    return key.alias(f"{end}_key")


def _lots(kept: pl.DataFrame, seed: int) -> NDArray[np.float64]:
    """A number in [0, 1) for each sorted row, from that row alone and its rank among its equals.

    Neither the order of a file nor its later rows can then change what is kept.
    """
    fresh = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in _ORDER)
    index = pl.int_range(pl.len())
    rank = index - pl.when(fresh).then(index).forward_fill()
    state = np.full(len(kept), seed, np.uint64)
    for column in kept.select("wall_s", *_ORDER[1:], rank=rank):
        # The mixing step of SplitMix64. polars' own hash may change between its versions.
        state += column.to_numpy().astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state ^= state >> np.uint64(shift)
            state *= np.uint64(factor)
    return (state >> np.uint64(11)) / 2.0**53
