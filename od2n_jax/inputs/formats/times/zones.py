"""The city's clock: stated offsets from UTC, and days on which the clocks change."""

import datetime
from bisect import bisect_left
from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import polars as pl

from od2n_jax.inputs.formats.cells import by_distinct
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

# Clocks change on the quarter hour.
_QUARTER_S = 900
# No city's clock is further than this from its sun.
_FURTHEST_FROM_SUN_H = 3.5
_ORIGIN = datetime.datetime(1970, 1, 1)


def to_local(
    trips: pl.DataFrame, zone: ZoneInfo | None, longitude: float
) -> tuple[pl.DataFrame, ZoneInfo | None]:
    """Put `wall_s` on the city's clock, and `offset_s` with it where a row stated one.

    Without a `zone`, the stated offsets must be those of some zone at this longitude. Where they
    change, that zone is returned.
    """
    if trips["offset_s"].null_count() == len(trips):
        return trips, zone
    if zone is None:
        return trips, _zone_of(trips.drop_nulls(["wall_s", "offset_s"]), longitude)
    utc_s = trips["wall_s"] - trips["offset_s"]
    offset_s = _by_quarter(utc_s, lambda moment_s: _offset_at_utc(zone, moment_s))
    local = trips.with_columns(wall_s=(utc_s + offset_s).fill_null(trips["wall_s"]))
    return local.with_columns(offset_s=offset_s), zone


def steady_s(trips: pl.DataFrame, zone: ZoneInfo | None) -> pl.Series:
    """Each row's time on a clock that never changes."""
    if zone is None:
        return trips["wall_s"]
    offset_s = _by_quarter(trips["wall_s"], lambda wall_s: offset_at_wall(zone, wall_s))
    return trips["wall_s"] - trips["offset_s"].fill_null(offset_s)


def offset_at_wall(zone: ZoneInfo | None, wall_s: int) -> int:
    """For a time that the clocks show twice, or skip, the offset from before they change."""
    offset = zone.utcoffset(_moment(wall_s)) if zone else None
    return int(offset.total_seconds()) if offset else 0


def changes_in(zone: ZoneInfo | None, from_s: int, until_s: int) -> list[tuple[int, int]]:
    """Moments of UTC, each with the offset from then on: the first, and those of changes."""
    if zone is None:
        return [(from_s, 0)]
    found = [(from_s, _offset_at_utc(zone, from_s))]
    for first_s in range(from_s, until_s, DAY_S):
        day = range(first_s, min(first_s + DAY_S, until_s) + 1)
        if (offset_s := _offset_at_utc(zone, day[-1])) != found[-1][1]:
            at = bisect_left(day, True, key=lambda at_s: _offset_at_utc(zone, at_s) != found[-1][1])
            found.append((day[at], offset_s))
    return found


def far_from_sun(offset_s: Any, longitude: float) -> Any:
    """Whether an offset from UTC, or each of a column's, is that of no city at this longitude."""
    return abs((offset_s / 3600 - longitude / 15 + 12) % 24 - 12) > _FURTHEST_FROM_SUN_H


def _offset_at_utc(zone: ZoneInfo, utc_s: int) -> int:
    offset = zone.fromutc(_moment(utc_s).replace(tzinfo=zone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _moment(seconds: int) -> datetime.datetime:
    # Placeholder dates, such as 0001-01-01, would overflow.
    return _ORIGIN + datetime.timedelta(seconds=min(max(seconds, -(2**32)), 2**33))


def _by_quarter(seconds: pl.Series, offset: Callable[[int], int]) -> pl.Series:
    return by_distinct(seconds // _QUARTER_S, lambda each: offset(each * _QUARTER_S), pl.Int32)


def _zone_of(stated: pl.DataFrame, longitude: float) -> ZoneInfo | None:
    def refuse(row: pl.DataFrame, cause: str) -> InputError:
        return InputError(
            f"{row['file'][0]}, row {row['row'][0]}: {cause}, so the local time is unknown. Give "
            "the city's time zone, as in --timezone America/New_York, or --timezone UTC if times "
            "marked UTC are in fact local."
        )

    if stated.is_empty():
        return None
    offsets = stated["offset_s"].unique()
    if offsets.to_list() == [0]:
        raise refuse(stated, "times are in UTC")
    foreign = stated.filter(far_from_sun(pl.col("offset_s"), longitude))
    if len(foreign):
        hours = foreign["offset_s"][0] / 3600
        raise refuse(foreign, f"the offset UTC{hours:+g} is not that of the place where stops lie")
    if len(offsets) == 1:
        return None

    # A zone that agrees with the first and last row of each offset on each day agrees with all.
    utc_s = pl.col("wall_s") - pl.col("offset_s")
    spans = stated.group_by("offset_s", day=utc_s // DAY_S).agg(a=utc_s.min(), b=utc_s.max())
    probes = np.concatenate([spans.select(end, "offset_s").to_numpy() for end in "ab"]).tolist()
    for name in sorted(available_timezones()):
        if all(_offset_at_utc(ZoneInfo(name), at_s) == offset for at_s, offset in probes):
            return ZoneInfo(name)
    odd = stated.filter(pl.col("offset_s") != stated["offset_s"][0])
    raise refuse(odd, "the rows' offsets from UTC are not those of any one time zone")
