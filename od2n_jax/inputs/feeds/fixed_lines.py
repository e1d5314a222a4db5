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
from od2n_jax.inputs.feeds.passed_over import unheeded
from od2n_jax.inputs.feeds.route_work import work_of
from od2n_jax.inputs.feeds.runs import FeedHours, ahead_s, calls_of, check_calls, hours_of, runs_in
from od2n_jax.inputs.feeds.tables import places_in
from od2n_jax.inputs.feeds.through_running import by_vehicle
from od2n_jax.inputs.feeds.transfers import changes_among
from od2n_jax.inputs.reading import Harm, Reading, counted, listed, quoted
from od2n_jax.inputs.trips.selection import describe_dates
from od2n_jax.network.lines import Lines
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.runtime.errors import InputError

_NAMES = ("short", "long", "route_id")  # one route's short name may be another's id, and wins
_BY_ID = "id:"


class FixedRoutes(NamedTuple):
    """A `route` here is a text that --drop-routes takes, and all that it would withdraw."""

    work: pl.DataFrame  # the rows of `work_of`, each with its route, `long` name and `mode`
    of_trips: tuple[str, ...]  # [T]
    withdrawn: tuple[str, ...]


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
    routes: FixedRoutes | None = None  # a snapshot of a live service keeps none


def lines_on(
    feeds: Sequence[Feed], hours: FeedHours, dropped: Sequence[str], rules: Rules, reading: Reading
) -> FixedLines:
    """The calls that one or more feeds have in some hours."""
    if hours.date is None or not any(_in_service(feed, hours) for feed in feeds):
        raise _no_service(feeds, hours.date)
    routes = _all_routes(feeds)
    chosen = _dropped_routes(feeds, routes, dropped, reading)
    gone = [chosen.filter(feed=at)["route_id"] for at in range(len(feeds))]
    runs = [runs_in(feed, ids, hours) for feed, ids in zip(feeds, gone, strict=True)]
    check_calls(runs)
    stop_ids = _told_apart([feed.stops["stop_id"] for feed in feeds])
    trip_ids = _told_apart([feed.trips["trip_id"] for feed in feeds])

    parts, ruled, work, stops_before = [], [], [], 0
    for at, feed in enumerate(feeds):
        calls = calls_of(feed, runs[at], hours)
        changes = changes_among(feed.transfers.changes, feed.stops, calls)
        _report(feed, calls, hours, gone[at], reading)
        for caution in unheeded(feed, calls, changes, rules):
            reading.warn(*caution)
        calls = by_vehicle(calls, feed.transfers.links, rules.max_ride_s)
        _note_transfers(feed, calls, changes, reading)
        trip = places_in(calls["trip_id"], feed.trips["trip_id"])
        route = feed.routes["name"].gather(calls["route_name"])
        names = {"trip_id": trip_ids[at].gather(trip), "route": route}
        parts.append(calls.with_columns(pl.col("stop") + stops_before, feed=at, **names))
        ruled.append(changes.with_columns(pl.col("from_stop", "to_stop") + stops_before))
        work.append(work_of(feed, runs[at], hours).with_columns(feed=at))
        stops_before += len(feed.stops)
    calls = pl.concat(parts).with_columns(
        trip=pl.struct("feed", "vehicle", "turn").rle_id(),
        vehicle=pl.struct("feed", "vehicle").rle_id(),
    )
    used, stop = np.unique(calls["stop"].to_numpy(), return_inverse=True)
    stops = pl.concat(feed.stops for feed in feeds).with_columns(id=pl.concat(stop_ids))[used]
    trips = calls.filter(pl.col("trip").is_first_distinct())
    table = np.array(pl.concat(ruled).drop("timed").to_numpy(), np.int32, order="C")
    table[:, :2] = np.searchsorted(used, table[:, :2])
    lines = Lines(
        lat=np.array(stops["lat"], np.float64),
        lon=np.array(stops["lon"], np.float64),
        trip=np.array(calls["trip"], np.int32),
        stop=stop.astype(np.int32),
        arrive_s=np.array(calls["arrive_s"], np.int32),
        depart_s=np.array(calls["depart_s"], np.int32),
        boards=np.array(calls["boards"], bool),
        alights=np.array(calls["alights"], bool),
        vehicle=np.array(calls["vehicle"], np.int32),
        known_as=np.array(trips["name", "route_name"].to_numpy(), np.int32, order="C"),
        changes=table,
    )
    worked, of_trips = (
        rows.join(routes, ["feed", "route_id"], maintain_order="left")
        for rows in (pl.concat(work), trips["feed", "route_id"])
    )
    withdrawn = chosen["route"].unique(maintain_order=True)
    return FixedLines(
        lines,
        stop_ids=tuple(stops["id"]),
        stop_names=tuple(stops["name"]),
        stop_aliases=tuple(tuple(filter(None, ids)) for ids in stops["stop_id", "parent"].rows()),
        trip_ids=tuple(trips["trip_id"]),
        trip_routes=tuple(trips["route"]),
        routes=FixedRoutes(worked, tuple(of_trips["route"]), tuple(withdrawn)),
    )


def _in_service(feed: Feed, hours: FeedHours) -> bool:
    """Whether the date has trips, or riders have an earlier date's, or the window a later one's."""
    assert hours.date
    if len(feed.calendar.running(hours.date)):
        return True
    runs = runs_in(feed, feed.routes["route_id"].clear(), hours._replace(before_s=0))
    in_window = pl.col("leaves_s") + pl.col("shift_s") < hours.end_s
    return len(runs.filter((pl.col("day") < 0) | in_window)) > 0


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
    feed: Feed, calls: pl.DataFrame, hours: FeedHours, dropped: pl.Series, reading: Reading
) -> None:
    date = hours.date
    assert date
    for omission in feed.omissions:
        reading.warn(Harm.PARTIAL, omission)
    _report_zone(feed, hours, reading)
    if len(calls):
        trips, routes, stops = (calls[column].n_unique() for column in ("run", "route_id", "stop"))
        reading.note(
            f"Fixed lines: {counted(trips, 'trip')} of {counted(routes, 'route')} at "
            f"{counted(stops, 'stop')}, from {feed.label} on {date}."
        )
    if feed.calendar.running(date).is_empty():
        dates = feed.calendar.dates()
        left = "only trips of the days next to it" if len(calls) else "none of its trips"
        reading.warn(
            Harm.PARTIAL if dates and dates[0] < date < dates[-1] else Harm.WRONG,
            f"{feed.label} has no service on {date}, so the run has {left}. It has service on "
            f"{describe_dates(dates) or 'no date'}. For another day's, give --fixed-lines-date.",
        )
    elif calls.is_empty() and len(dropped) and len(runs_in(feed, dropped.clear(), hours)):
        reading.note(f"Fixed lines: --drop-routes leaves no trip of {feed.label} in these hours.")
    elif calls.is_empty():
        reading.warn(
            Harm.WRONG,
            f"{feed.label} has service on {date}, but no trip in the hours of this run. Its trips "
            f"of that date run {hours_of(feed, date)}. Check --start, --end and "
            "--fixed-lines-date.",
        )


def _report_zone(feed: Feed, hours: FeedHours, reading: Reading) -> None:
    if not (moved_s := ahead_s(feed.zone, hours)):
        return
    moved = (
        f"{feed.label} keeps the time of {feed.zone} and the run that of {hours.zone}, so the "
        f"feed's times were moved by {moved_s / 3600:+g} h."
    )
    if all(ahead_s(ZoneInfo(name), hours) for name in feed.stops["zone"].unique()):
        reading.warn(Harm.WRONG, f"{moved} If both are in fact local, give --timezone {feed.zone}.")
    else:
        reading.note(moved)


def _note_transfers(
    feed: Feed, calls: pl.DataFrame, changes: pl.DataFrame, reading: Reading
) -> None:
    least_s, seated = changes["least_s"], calls.filter(pl.col("turn") > 0)["run"].n_unique()
    counts = {
        "least times for a change": least_s.is_between(1, UNLIMITED - 1).sum(),
        "forbidden changes": (least_s == UNLIMITED).sum(),
        "trips into which riders stay seated": seated,
    }
    if found := [f"{what}: {count:,}" for what, count in counts.items() if count]:
        reading.note(f"Followed in transfers.txt of {feed.label}: {'; '.join(found)}.")


def _all_routes(feeds: Sequence[Feed]) -> pl.DataFrame:
    """With the `feed` of each, and its `route`: its name, unless that would withdraw another."""
    routes = pl.concat(feed.routes.with_columns(feed=at) for at, feed in enumerate(feeds))
    name, short, long = map(pl.col, ("name", "short", "long"))
    others = pl.concat_list(short.implode(), long.filter(short.is_not_null()).implode())
    taken = name.is_in(others) | (long.is_null() & name.is_in(long.implode()))
    route = pl.when(short.is_null() & taken).then(_BY_ID + pl.col("route_id")).otherwise(name)
    return routes.with_columns(route=route)


def _dropped_routes(
    feeds: Sequence[Feed], routes: pl.DataFrame, texts: Sequence[str], reading: Reading
) -> pl.DataFrame:
    """Those of the routes that are named. A text is one name, or else names with commas."""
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
    whole = pl.len().over("route") == pl.col("namesakes")
    chosen = chosen.join(routes.group_by("route").len("namesakes"), "route", maintain_order="left")
    return chosen.with_columns(route=pl.when(whole).then("route").otherwise("route_id"))


def _named(routes: pl.DataFrame, name: str) -> pl.DataFrame:
    name = unicodedata.normalize("NFC", name.strip())
    exactly = [pl.col(column) == name for column in _NAMES]
    in_any_case = [pl.col(column).str.to_lowercase() == name.lower() for column in _NAMES]
    # As routes.csv has it, where a name that looks like a formula is behind a quote.
    written = [pl.col("route").is_in([name, name.removeprefix("'")])]
    return next(filter(len, map(routes.filter, exactly + in_any_case + written)), routes.clear())


def _unknown(routes: pl.DataFrame, name: str) -> InputError:
    known = {each.lower(): each for column in _NAMES for each in routes[column].drop_nulls()}
    close = difflib.get_close_matches(name.lower(), known, n=1)
    hint = f" Did you mean {quoted(known[close[0]])}?" if close else ""
    names = routes["name"].unique(maintain_order=True).to_list()
    return InputError(
        f"--drop-routes: no route has the name or id {quoted(name)}.{hint} The routes are "
        f"{listed(names, 30)}."
    )
