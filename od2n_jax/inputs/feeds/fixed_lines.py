"""The fixed lines of a run: the trips that its feeds have in its window."""

import datetime
import difflib
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from od2n_jax.inputs.feeds.feed import Feed
from od2n_jax.inputs.feeds.runs import calls_of, check_calls, hours_of, runs_in
from od2n_jax.inputs.feeds.tables import places_in
from od2n_jax.inputs.formats.times.spellings import midnight_s
from od2n_jax.inputs.formats.times.zones import offset_at_wall
from od2n_jax.inputs.reading import Harm, Reading, counted, listed, quoted
from od2n_jax.inputs.trips.selection import RunWindow, describe_dates
from od2n_jax.network.lines import Lines
from od2n_jax.runtime.errors import InputError

_NAMES = ("short", "long", "route_id")  # one route's short name may be another's id, and wins


class FixedLines(NamedTuple):
    """S stops, each of which has a call, and T trips."""

    lines: Lines
    # [S] the feeds' own. An id that an earlier feed has too is behind its feed's place, as in 2:ID.
    stop_ids: tuple[str, ...]
    stop_names: tuple[str, ...]  # [S]
    # [S] the ids by which a user's stop may be this one: the feed's own, and its station's.
    stop_aliases: tuple[tuple[str, ...], ...]
    trip_ids: tuple[str, ...]  # [T] told apart as stops are. The runs of one trip repeat its id
    trip_routes: tuple[str, ...]  # [T] the short name, or else the long name, or else the id


def lines_on(
    feeds: Sequence[Feed],
    date: datetime.date | None,
    from_s: int,
    until_s: int,
    dropped: Sequence[str],
    zone: ZoneInfo | None,
    reading: Reading,
) -> FixedLines:
    """The calls of one or more feeds from `from_s` to `until_s`, both included.

    Times count from midnight of `date`, on a steady clock that agrees with the wall's at `from_s`.
    That is the wall of `zone` or, without one, of the first feed that states its own.
    """
    if date is None or any(feed.calendar.running(date).is_empty() for feed in feeds):
        raise _no_service(feeds, date)
    zone = zone or next((feed.zone for feed in feeds if feed.zone), None)
    window = RunWindow(date, from_s, until_s, zone)
    gone = _dropped_routes(feeds, dropped, reading)
    runs = [runs_in(feed, routes, window) for feed, routes in zip(feeds, gone, strict=True)]
    check_calls(runs)
    stop_ids = _told_apart([feed.stops["stop_id"] for feed in feeds])
    trip_ids = _told_apart([feed.trips["trip_id"] for feed in feeds])

    parts, stops_before = [], 0
    for at, feed in enumerate(feeds):
        calls = calls_of(feed, runs[at], window)
        _report(feed, runs[at], calls, window, gone[at], reading)
        trip = places_in(calls["trip_id"], feed.trips["trip_id"])
        route = places_in(calls["route_id"], feed.routes["route_id"])
        names = {"trip_id": trip_ids[at].gather(trip), "route": feed.routes["name"].gather(route)}
        parts.append(calls.with_columns(pl.col("stop") + stops_before, feed=at, **names))
        stops_before += len(feed.stops)
    calls = pl.concat(parts).with_columns(trip=pl.struct("feed", "run").rle_id())
    used, stop = np.unique(calls["stop"].to_numpy(), return_inverse=True)
    stops = pl.concat(feed.stops for feed in feeds).with_columns(id=pl.concat(stop_ids))[used]
    trips = calls.filter(pl.col("trip").is_first_distinct())
    lines = Lines(
        lat=np.array(stops["lat"], np.float64),
        lon=np.array(stops["lon"], np.float64),
        trip=np.array(calls["trip"], np.int32),
        stop=stop.astype(np.int32),
        arrive_s=np.array(calls["arrive_s"], np.int32),
        depart_s=np.array(calls["depart_s"], np.int32),
        boards=np.array(calls["boards"], bool),
        alights=np.array(calls["alights"], bool),
    )
    return FixedLines(
        lines,
        stop_ids=tuple(stops["id"]),
        stop_names=tuple(stops["name"]),
        stop_aliases=tuple(tuple(filter(None, ids)) for ids in stops["stop_id", "parent"].rows()),
        trip_ids=tuple(trips["trip_id"]),
        trip_routes=tuple(trips["route"]),
    )


def _told_apart(ids: Sequence[pl.Series]) -> list[pl.Series]:
    """Whole feeds decide, so that an id is the same whatever the window."""
    distinct = [ids[0]]
    for place, own in enumerate(ids[1:], start=2):
        taken = pl.concat(distinct)
        clashes = own.is_in(taken.implode())
        taken, prefix = pl.concat([taken, own]), f"{place}:"
        while (prefix + own.filter(clashes)).is_in(taken.implode()).any():
            prefix += f"{place}:"
        distinct.append((prefix + own).zip_with(clashes, own).alias(own.name))
    return distinct


def _no_service(feeds: Sequence[Feed], date: datetime.date | None) -> InputError:
    dates = [feed.calendar.dates() for feed in feeds]
    for feed, own in zip(feeds, dates, strict=True):
        if not own:
            return InputError(
                f"{feed.label} has no service on any date. Correct its calendar.txt or "
                "calendar_dates.txt, or give another feed."
            )
    idle = [feed.label for feed in feeds if date and feed.calendar.running(date).is_empty()]
    cause = f"{idle[0]} has no service on {date}" if idle else "The fixed lines need a date"
    shared = sorted(set(dates[0]).intersection(*dates[1:]))
    if not shared:
        spans = [f"{of.label} on {describe_dates(d)}" for of, d in zip(feeds, dates, strict=True)]
        return InputError(
            f"{cause}, and there is no --fixed-lines-date on which all the feeds have service: "
            f"{'; '.join(spans)}. Give feeds of the same period."
        )
    weekday = date.weekday() if date else 2
    alike = [each for each in shared if each.weekday() == weekday] or shared
    # Of a few such days the busiest, which is then no holiday.
    example = max(alike[:8], key=lambda day: sum(_trips_on(feed, day) for feed in feeds))
    subject = (
        "All the feeds have" if len(feeds) > 1 else "It has" if idle else f"{feeds[0].label} has"
    )
    return InputError(
        f"{cause}. {subject} service on {describe_dates(shared)}. Choose one, as in "
        f"--fixed-lines-date {example}, a {example:%A}."
    )


def _trips_on(feed: Feed, date: datetime.date) -> int:
    return int(feed.trips["service_id"].is_in(feed.calendar.running(date).implode()).sum())


def _report(
    feed: Feed,
    runs: pl.DataFrame,
    calls: pl.DataFrame,
    window: RunWindow,
    dropped: pl.Series,
    reading: Reading,
) -> None:
    for omission in feed.omissions:
        reading.warn(Harm.PARTIAL, omission)
    start_s = midnight_s(window.date) + window.start_s
    ahead_s = offset_at_wall(window.zone, start_s) - offset_at_wall(feed.zone, start_s)
    if feed.zone and ahead_s:
        reading.warn(
            Harm.WRONG,
            f"{feed.label} keeps the time of {feed.zone} and the run that of {window.zone}, so the "
            f"feed's times were moved by {ahead_s / 3600:+g} h. If both are in fact local, give "
            f"--timezone {feed.zone}.",
        )
    if calls.is_empty() and len(dropped) and len(runs_in(feed, dropped.clear(), window)):
        reading.note(f"Fixed lines: --drop-routes leaves no trip of {feed.label} in these hours.")
        return
    if calls.is_empty():
        reading.warn(
            Harm.WRONG,
            f"{feed.label} has service on {window.date}, but no trip in the hours of this run. "
            f"Its trips of that date run {hours_of(feed, window.date)}. Check --start, --end "
            "and --fixed-lines-date.",
        )
        return
    trips, routes, stops = (calls[column].n_unique() for column in ("run", "route_id", "stop"))
    reading.note(
        f"Fixed lines: {counted(trips, 'trip')} of {counted(routes, 'route')} at "
        f"{counted(stops, 'stop')}, from {feed.label} on {window.date}."
    )
    if inexact := runs.filter(~pl.col("exact"))["route_id"].n_unique():
        reading.warn(
            Harm.NARROW,
            f"{feed.label} gives only a headway for {counted(inexact, 'route')}. Vehicles are "
            "taken to keep it exactly, and riders to know when they come, which flatters "
            "--fixed-lines.",
        )


def _dropped_routes(
    feeds: Sequence[Feed], texts: Sequence[str], reading: Reading
) -> list[pl.Series]:
    """By feed, the ids of the routes named. A text is one name, or else names with commas."""
    routes = pl.concat(feed.routes.with_columns(feed=at) for at, feed in enumerate(feeds))
    found = [routes.clear()]
    for text in texts:
        for name in [text] if len(_named(routes, text)) else filter(str.strip, text.split(",")):
            found.append(_named(routes, name))
            if found[-1].is_empty():
                raise _unknown(routes, name.strip())
    chosen = pl.concat(found).unique(maintain_order=True)
    if len(chosen):
        names = [f"{name} of {feeds[at].label}" for name, at in chosen["name", "feed"].rows()]
        reading.note(f"Dropped {counted(len(chosen), 'route')}: {listed(names, width=None)}.")
    return [chosen.filter(feed=at)["route_id"] for at in range(len(feeds))]


def _named(routes: pl.DataFrame, name: str) -> pl.DataFrame:
    name = unicodedata.normalize("NFC", name.strip())
    exactly = [pl.col(column) == name for column in _NAMES]
    in_any_case = [pl.col(column).str.to_lowercase() == name.lower() for column in _NAMES]
    return next(filter(len, map(routes.filter, exactly + in_any_case)), routes.clear())


def _unknown(routes: pl.DataFrame, name: str) -> InputError:
    known = {each.lower(): each for column in _NAMES for each in routes[column].drop_nulls()}
    close = difflib.get_close_matches(name.lower(), known, n=1)
    hint = f" Did you mean {quoted(known[close[0]])}?" if close else ""
    names = routes["name"].unique(maintain_order=True).to_list()
    return InputError(
        f"--drop-routes: no route has the name or id {quoted(name)}.{hint} The routes are "
        f"{listed(names, 30)}."
    )
