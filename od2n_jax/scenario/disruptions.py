"""What the settings say will go wrong on a day."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl

from od2n_jax.inputs.fleet.events import EventRows, Mishap, read_events
from od2n_jax.inputs.formats.cells import as_number, id_key, loosely
from od2n_jax.inputs.formats.times.spellings import EPOCH, day_to_date
from od2n_jax.inputs.longitudes import median_longitude
from od2n_jax.inputs.reading import Harm, counted, listed, quoted
from od2n_jax.inputs.trips.selection import RunWindow, describe_dates, make_window
from od2n_jax.network.disruptions import EVERY_VEHICLE, Disruptions, Event, Report
from od2n_jax.runtime.clock import DAY_S, clock_text
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.settings import Settings


def disruptions_of(
    settings: Settings, vehicle_ids: Sequence[str], events: tuple[Report, ...] = ()
) -> Disruptions:
    """`vehicle_ids` has that of each shift."""
    vehicle_of = np.array([vehicle_ids.index(name) for name in vehicle_ids], np.int32)
    drawn = settings.delays / 100, settings.slack, settings.no_shows, settings.seed
    return Disruptions(vehicle_of, events, *drawn, round(60 * settings.grace))


def mishaps_of(city: City) -> EventRows | None:
    """The rows of `--events`."""
    if (path := city.settings.events) is None:
        return None
    place = city.zone, median_longitude(pl.Series(city.stops.lon))
    return city.once(("events", path, place), partial(read_events, path, place, city.reading))


def events_of(
    city: City, window: RunWindow | None, vehicle_ids: Sequence[str]
) -> tuple[Report, ...]:
    """Those of `--events` that befall these vehicles on the day, on its clock and in order."""
    if (mishaps := mishaps_of(city)) is None:
        return ()
    settings, label = city.settings, mishaps.label
    first_s, last_s = settings.start_s, settings.end_s + settings.rules.max_ride_s
    names = _vehicles_meant(city, mishaps, vehicle_ids)
    rows = [
        row._replace(vehicle_id=names.get(row.vehicle_id))
        for row in _from_midnight(mishaps, window, first_s, last_s)
    ]
    vehicles = [*dict.fromkeys([*vehicle_ids, *names.values()])]
    day = [*_of_the_day(label, rows, vehicles, max(DAY_S, last_s))]
    if not any(
        row.time_s <= last_s and (row.time_s >= first_s or row.event == Event.BREAKDOWN)
        for row in day
    ):
        on = f"on {window.date} " if window and rows[0].day is not None else ""
        city.reading.warn(
            Harm.PARTIAL,
            f"{label} has no event {on}from {settings.start} to {clock_text(last_s)}, which is "
            "--start to --end + --max-ride. Change the times in --events, or the window.",
        )

    def steady_s(wall_s: int) -> int:
        if window is None or wall_s <= first_s:
            return wall_s
        return max(make_window(window.date, first_s, wall_s, window.zone).end_s, first_s)

    numbers = {name: vehicle_ids.index(name) for name in vehicle_ids} | {None: EVERY_VEHICLE}
    reports = (
        Report(steady_s(row.time_s), row.event, numbers[row.vehicle_id], row.seconds or 0)
        if row.event == Event.LATE
        else Report(steady_s(row.time_s - lasted_s) + lasted_s, row.event, numbers[row.vehicle_id])
        for row in day
        if row.vehicle_id in numbers and (row.event != Event.LATE or row.seconds)
        for lasted_s in [(row.seconds or 0) * (row.event == Event.BACK)]
    )
    return tuple(sorted(reports, key=lambda report: report.time_s))


def _vehicles_meant(
    city: City, mishaps: EventRows, vehicle_ids: Sequence[str]
) -> Mapping[str | None, str]:
    """By each spelling. A roster's other vehicles are known too, and so is any larger fleet's."""
    roster, meant = city.roster, dict[str | None, str]()
    known = [*dict.fromkeys(shift.vehicle_id for shift in roster.shifts)] if roster else []
    for row in mishaps.rows:
        if (text := row.vehicle_id) is None or text in meant:
            continue
        if roster:
            key = id_key(loosely(text))
            found = [text] if text in known else [n for n in known if id_key(loosely(n)) == key]
            fix = f"The vehicles of {roster.label} are {listed(known)}"
        else:
            number = as_number(text)
            whole = number is not None and 0 <= number < 10**9 and number % 1 == 0
            found = [f"{abs(number):.0f}"] if number is not None and whole else []
            fix = "Vehicles are numbered from 0, unless --shifts names them"
        if len(found) != 1:
            raise InputError(
                f"{mishaps.label}, row {row.row}: there is no vehicle {quoted(text)}. {fix}. For "
                "every vehicle, leave the cell empty."
            )
        meant[text] = found[0]
    lacking = [name for name in dict.fromkeys(meant.values()) if name not in vehicle_ids]
    if lacking and roster:
        city.note(
            f"{mishaps.label}: left out the events of vehicles with no shift in the window: "
            f"{listed(lacking)}."
        )
    elif lacking:
        city.reading.warn(
            Harm.PARTIAL,
            f"{mishaps.label}: a fleet of {counted(len(vehicle_ids), 'vehicle')}, numbered from 0, "
            f"lacks these, so their events are left out: {listed(lacking)}. Renumber them, or "
            "raise --fleet.",
        )
    return meant


def _from_midnight(
    mishaps: EventRows, window: RunWindow | None, first_s: int, last_s: int
) -> list[Mishap]:
    """That of the service date. In a window across midnight, 00:30 is the next morning."""
    label, rows = mishaps
    days = sorted({row.day for row in rows if row.day is not None})
    if days and window is None and days[-1] - days[0] > last_s // DAY_S:
        dates = describe_dates([*map(day_to_date, days)])
        raise InputError(f"{label} has events of several days: {dates}. Choose one with --date.")
    if days:
        today = (window.date - EPOCH).days if window else days[0]
        return [row._replace(time_s=row.time_s + ((row.day or 0) - today) * DAY_S) for row in rows]
    if last_s <= DAY_S or any(row.time_s >= DAY_S for row in rows):
        return [*rows]
    # Of the hours outside the window, each goes with the end that it is nearer to.
    before_s = min(first_s, (first_s + last_s - DAY_S) // 2)
    return [row._replace(time_s=row.time_s + DAY_S * (row.time_s < before_s)) for row in rows]


def _of_the_day(
    label: str, rows: Sequence[Mishap], vehicles: Sequence[str], until_s: int
) -> Iterator[Mishap]:
    """Each breakdown and return names one vehicle. A breakdown that never ends is of its day only.

    A return keeps the `seconds` of a breakdown that ends by itself.
    """
    ends = [
        row._replace(time_s=row.time_s + row.seconds, event=Event.BACK)
        for row in rows
        if row.event == Event.BREAKDOWN and row.seconds
    ]
    broken: dict[str, Mishap] = {}
    for row in sorted([*ends, *rows], key=lambda row: row.time_s):
        own = [row.vehicle_id] if row.vehicle_id else vehicles
        who = f"vehicle {quoted(row.vehicle_id)}" if row.vehicle_id else "the fleet"
        if row.event == Event.LATE:
            yield from [row] * (0 <= row.time_s < until_s)
        elif row.event == Event.BREAKDOWN:
            for name in own:
                if (since := broken.get(name)) and (since.seconds or since.day == row.day):
                    raise InputError(
                        f"{label}, row {row.row}: vehicle {quoted(name)} is still broken down, "
                        f"since row {since.row}. End that breakdown first, or remove one."
                    )
                broken[name] = row
                yield from [row._replace(vehicle_id=name)] * (0 <= row.time_s < until_s)
        elif own and broken.keys().isdisjoint(own):
            raise InputError(
                f"{label}, row {row.row}: {who} is back, but is not broken down at that time. Add "
                "the breakdown, or correct the time. One with minutes ends by itself."
            )
        else:
            for name in filter(broken.__contains__, own):
                if (since := broken.pop(name)).seconds and since.row != row.row:
                    raise InputError(
                        f"{label}, row {row.row}: {who} is back before the minutes of row "
                        f"{since.row} have passed. Empty those minutes, or remove this row."
                    )
                if since.time_s < 0 < row.time_s:
                    yield since._replace(time_s=0, vehicle_id=name)
                if since.time_s < until_s and 0 < row.time_s < until_s + DAY_S:
                    yield row._replace(vehicle_id=name)
