"""stop_times.txt: each trip's calls in order, all timed, and the trips that are faulty."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.feeds.tables import CALLS, Tables, places_in
from od2n_jax.inputs.formats.cells import grouped_numbers, numbers
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.runtime.clock import DAY_S

_FLEXIBLE = ("location_id", "location_group_id", "start_pickup_drop_off_window")
_TIMES = {"arrive_s": "arrival_time", "depart_s": "departure_time"}
_ALONG = "shape_dist_traveled"
_TYPES = ("pickup_type", "drop_off_type")
_BOOKING = ("pickup_booking_rule_id", "drop_off_booking_rule_id")
CONTINUOUS = ("continuous_pickup", "continuous_drop_off")
_OPTIONAL = ("stop_id", *_TIMES.values(), *_TYPES, *_BOOKING, *CONTINUOUS, _ALONG)
_BY_TELEPHONE = 2
_TIME = r"(?-u)^(\d{1,3}):([0-5]?\d)(?::([0-5]?\d)(?:\.0+)?)?$"
_THOUSANDS = r"^([1-9])[,. ](\d{3})$"  # no decimal mark, since GTFS counts whole seconds
# A time that falls by more than this is the next day's, as 00:10 is after 23:50.
_MIDNIGHT_FALL_S = 18 * 3600

_TRIP = pl.col("trip")
_FIRST, _LAST = _TRIP.ne_missing(_TRIP.shift()), _TRIP.ne_missing(_TRIP.shift(-1))


class StopTimes(NamedTuple):
    """Trips and stops are numbered by their places in the feed's tables."""

    sound: pl.DataFrame  # trip, stop, arrive_s, depart_s, boards, alights, booked, hailed
    faults: pl.DataFrame  # trip, row, cause: one for each faulty trip
    flexible: pl.Series  # the trips that have rows of GTFS-Flex
    unlisted: pl.Series  # the ids of trips that trips.txt lacks
    cut_short: pl.DataFrame  # trip, row: the calls before a trip's first time or after its last


def seconds(cells: pl.Series) -> pl.Series:
    """GTFS times, which may pass 24:00:00. Null where a cell is none."""
    distinct = cells.drop_nulls().unique()
    parts = distinct.str.normalize("NFKC").str.extract_groups(_TIME).struct.unnest().cast(pl.Int32)
    total_s = parts["1"] * 3600 + parts["2"] * 60 + parts["3"].fill_null(0)
    return total_s.gather(places_in(cells, distinct))


def durations_s(cells: pl.Series) -> pl.Series:
    """Numbers of seconds, in which a spreadsheet may have marked the thousands."""
    return numbers(cells.str.replace(_THOUSANDS, "${1}${2}"))


def stops_anywhere(rows: pl.DataFrame) -> pl.Series:
    """Whether each row of a table lets riders on or off between stops."""
    on, off = (numbers(rows[column]).fill_null(1) != 1 for column in CONTINUOUS)
    return on | off


def read_calls(
    tables: Tables, trip_ids: pl.Series, stops: pl.DataFrame, with_headway: pl.Series
) -> StopTimes:
    """`with_headway` has the ids of the trips that frequencies.txt times by their first call."""
    typed, unlisted = [], []
    for rows in tables.slices(CALLS, ["trip_id", "stop_sequence"], [*_OPTIONAL, *_FLEXIBLE]):
        typed.append(_typed(tables.label_of(CALLS), rows, trip_ids, stops))
        unlisted.append(rows["trip_id"].filter(typed[-1]["trip"].is_null()).unique())
    calls = pl.concat(typed).drop_nulls("trip")
    del typed
    flexible = calls.filter("flexible")["trip"].unique()
    calls = calls.filter(~pl.col("flexible")).sort("trip", "sequence", "row")
    repeated = pl.all_horizontal(
        pl.col(name).eq_missing(pl.col(name).shift()) for name in calls.columns if name != "row"
    )
    calls = _past_midnight(calls.filter(~repeated))
    untimed = _untimed_ends(calls, places_in(with_headway, trip_ids))
    cut_short, calls = calls.filter(untimed).select("trip", "row"), calls.filter(~untimed)
    faults = _faults(calls)
    calls = calls.filter(~_TRIP.is_in(faults["trip"].implode()), ~(_FIRST & _LAST))
    kept = "trip", "stop", *_TIMES, "boards", "alights", "booked", "hailed"
    sound, strangers = _interpolated(calls, stops).select(kept), pl.concat(unlisted).fill_null("")
    cut_short = cut_short.join(faults, "trip", "anti", maintain_order="left")
    return StopTimes(sound, faults, flexible, strangers.unique().sort(), cut_short)


def _untimed_ends(calls: pl.DataFrame, with_headway: pl.Series) -> pl.Series:
    """Marks the calls that no time can be found for, of trips that are of use without them."""
    timed = pl.col("arrive_s").is_not_null() | pl.col("unreadable")
    if calls.filter(_FIRST | _LAST, ~timed).is_empty():
        return pl.repeat(False, len(calls), eager=True)
    so_far, total = timed.cum_sum().over("trip"), timed.sum().over("trip")
    before = (so_far == 0) & ~_TRIP.is_in(with_headway.implode())
    return calls.select(~timed & (total > 1) & (before | (so_far == total))).to_series()


def _typed(
    label: str, rows: pl.DataFrame, trip_ids: pl.Series, stops: pl.DataFrame
) -> pl.DataFrame:
    arrive_s, depart_s = (seconds(rows[column]) for column in _TIMES.values())
    stop = places_in(rows["stop_id"], stops["stop_id"])
    pickup, drop_off = (numbers(rows[column]) for column in _TYPES)
    return rows.select(
        "row",
        trip=places_in(rows["trip_id"], trip_ids),
        sequence=numbers(rows["stop_sequence"]),
        stop=stop,
        placed=stops["lat"].is_not_null().gather(stop),
        arrive_s=arrive_s.fill_null(depart_s),
        depart_s=depart_s.fill_null(arrive_s),
        unreadable=(arrive_s.is_null() & rows["arrival_time"].is_not_null())
        | (depart_s.is_null() & rows["departure_time"].is_not_null()),
        boards=pickup.ne_missing(1),
        alights=drop_off.ne_missing(1),
        booked=pl.any_horizontal(
            pickup.eq_missing(_BY_TELEPHONE),
            drop_off.eq_missing(_BY_TELEPHONE),
            pl.col(_BOOKING).is_not_null(),
        ),
        hailed=stops_anywhere(rows),
        along=grouped_numbers(label, _ALONG, rows["row"], rows[_ALONG], decimal_comma=False),
        flexible=pl.any_horizontal(pl.col(_FLEXIBLE).is_not_null()),
    )


def _past_midnight(calls: pl.DataFrame) -> pl.DataFrame:
    """With a day added to a trip's times from where its clock starts again."""
    arrive_s, depart_s = map(pl.col, _TIMES)
    driving = ~_FIRST & (depart_s.forward_fill().shift() - arrive_s > _MIDNIGHT_FALL_S)
    standing = arrive_s - depart_s > _MIDNIGHT_FALL_S
    calls = calls.with_columns(driving=driving.fill_null(False), standing=standing.fill_null(False))
    if not (calls["driving"].any() or calls["standing"].any()):
        return calls
    days = (pl.col("driving") | pl.col("standing")).cum_sum().over("trip").cast(pl.Int32)
    return calls.with_columns(
        arrive_s + (days - pl.col("standing")) * DAY_S, depart_s + days * DAY_S
    )


def _faults(calls: pl.DataFrame) -> pl.DataFrame:
    arrive_s, depart_s, sequence = map(pl.col, (*_TIMES, "sequence"))
    falls = ~_FIRST & (arrive_s < depart_s.forward_fill().shift())
    causes = {
        "a stop_id that is not in stops.txt": pl.col("stop").is_null(),
        "a stop that stops.txt gives no valid coordinates": ~pl.col("placed"),
        "a stop_sequence that is no number": sequence.is_null(),
        "the same stop_sequence twice": ~_FIRST & (sequence == sequence.shift()),
        "a time that is not HH:MM:SS": pl.col("unreadable"),
        "no time at the first or last stop": (_FIRST | _LAST) & arrive_s.is_null(),
        "a time earlier than the one before it": falls | (depart_s < arrive_s),
    }
    found = [
        calls.lazy().filter(faulty).select("trip", "row", cause=pl.lit(cause))
        for cause, faulty in causes.items()
    ]
    return pl.concat(found).unique("trip", keep="first", maintain_order=True).collect()


def _interpolated(calls: pl.DataFrame, stops: pl.DataFrame) -> pl.DataFrame:
    """A vehicle keeps one speed between two timed calls. Each trip's ends are timed."""
    is_timed = calls["arrive_s"].is_not_null().to_numpy()
    timed, blank = np.flatnonzero(is_timed), np.flatnonzero(~is_timed)
    if not len(blank):
        return calls
    following = np.searchsorted(timed, blank)
    before, after = timed[following - 1], timed[following]

    def so_far(steps: NDArray) -> tuple[NDArray, NDArray]:
        """The sums of the steps from the timed call before: to each blank, and to the next."""
        total = np.concatenate([[0], np.cumsum(steps)])
        return total[blank] - total[before], total[after] - total[before]

    lat, lon = (stops[axis].gather(calls["stop"]).to_numpy() for axis in ("lat", "lon"))
    stated = np.diff(calls["along"].to_numpy())
    unsound = ~(stated >= 0)
    share = (blank - before) / (after - before)
    for steps, usable in (
        (great_circle_km(lat[:-1], lon[:-1], lat[1:], lon[1:]), True),
        (np.where(unsound, 0, stated), so_far(unsound)[1] == 0),
    ):
        part, whole = so_far(steps)
        np.divide(part, whole, out=share, where=usable & (whole > 0))
    left_s, due_s = calls["depart_s"].gather(before), calls["arrive_s"].gather(after)
    at_s = (left_s + (due_s - left_s) * pl.Series(share)).round().cast(pl.Int32)
    return calls.with_columns(calls[name].clone().scatter(blank, at_s) for name in _TIMES)
