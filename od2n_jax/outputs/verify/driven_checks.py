"""Checking driven.csv: that vehicles could drive so, given what was published and what befell them.

A simulated day is held to its seed and its events. A live one has only its reports to go by.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.reading import quoted
from od2n_jax.network.disruptions import (
    ANY_STOP,
    EVERY_VEHICLE,
    Event,
    RandomDrives,
    Report,
    out_of_order_s,
)
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.timetable import Row, Timetable, timetable_of
from od2n_jax.outputs import names
from od2n_jax.outputs.store.driven_tables import EVENT_COLUMNS
from od2n_jax.outputs.verify.timetable_checks import COLUMNS, check_range, checked_timetable
from od2n_jax.outputs.verify.violations import FIRST_ROW, Line, Violation, lines, numbered
from od2n_jax.scenario.loading import Scenario
from od2n_jax.simulation.disrupted.record import UNPUBLISHED

_EVENTS = {event.name.lower(): int(event) for event in Event}
_CALLS = Event.ARRIVED, Event.DEPARTED


class _Driven(NamedTuple):
    line: Line
    row: Row
    published: int

    @property
    def moves(self) -> bool:
        return self.row.from_stop != self.row.to_stop


def _vehicles(scenario: Scenario) -> dict[str, int]:
    """Each id, to the number of its first shift."""
    ids = scenario.vehicle_ids
    return {name: ids.index(ids[at]) for name, at in numbered(ids).items()}


def checked_published(path: Path, scenario: Scenario) -> tuple[Timetable, NDArray[np.int32]]:
    """timetable.csv, with each vehicle's first shift for all of them, and when rows were decided.

    A service that reacts starts anew after a breakdown, and rescues riders at any notice.
    """
    stops, vehicles = numbered(scenario.stops.ids), _vehicles(scenario)
    if scenario.settings.react == "off":
        checked_timetable(path, scenario)
    rows, decided_s = [], [-UNLIMITED]
    for line in lines(path, COLUMNS):
        row = _row(line, line.find("vehicle_id", vehicles, "vehicle"), stops)
        if row.from_stop != row.to_stop:
            leg_s = _allowed_s(line, scenario, row)
            line.expect("arrive_s", row.depart_s + leg_s, "travel time", f"a drive of {leg_s} s")
        if not decided_s[-1] <= line.number("decided_s") <= row.depart_s:
            line.fail("publication", "it is decided before the row above, or after it departs")
        rows.append(row)
        decided_s.append(line.number("decided_s"))
    return timetable_of(rows), np.array(decided_s[1:], np.int32)


def _row(line: Line, vehicle: int, stops: Mapping[str, int]) -> Row:
    here, there = (line.find(end, stops, "stop") for end in ("from_stop", "to_stop"))
    row = Row(vehicle, here, there, line.number("depart_s"), line.number("arrive_s"))
    if row.arrive_s <= row.depart_s:
        line.fail("travel time", f"it lasts {row.arrive_s - row.depart_s} s, and the least is 1")
    return row


def _allowed_s(line: Line, scenario: Scenario, row: Row) -> int:
    leg_s = int(scenario.service.substrate.leg_at_s(row.from_stop, row.to_stop, row.depart_s))
    if leg_s >= UNLIMITED:
        here, there = (quoted(scenario.stops.ids[end]) for end in row[1:3])
        line.fail("links", f"no link goes from {here} to {there}")
    return leg_s


def checked_reports(path: Path, scenario: Scenario) -> tuple[Report, ...]:
    """In the order of the file."""
    vehicles, reports = _vehicles(scenario), []
    stops, requests = numbered(scenario.stops.ids), numbered(scenario.request_ids)
    for line in lines(path, [*EVENT_COLUMNS]):
        event, detail = Event(line.find("event", _EVENTS, "event")), 0
        if event == Event.NO_SHOW:
            who = line.find("request_id", requests, "request")
        else:
            who = line.find("vehicle_id", vehicles, "vehicle")
        if event == Event.LATE:
            detail = line.number("late_s")
        elif event in _CALLS:
            detail = line.find("stop_id", stops, "stop") if line.cells["stop_id"] else ANY_STOP
        reports.append(Report(line.number("time_s"), event, who, detail))
    return tuple(reports)


def checked_driving(
    folder: Path,
    scenario: Scenario,
    published: tuple[Timetable, NDArray[np.int32]],
    reports: Sequence[Report],
) -> tuple[Timetable, NDArray[np.int32]]:
    """The driven rows, and the published row of each."""
    driven, simulated = (
        [*_read(folder / names.DRIVEN, scenario, *published)],
        scenario.settings.disrupted,
    )
    events = _events(scenario) if simulated else sorted(reports, key=lambda of: of.time_s)
    of_vehicle, befell = defaultdict(list), defaultdict(list)
    for each in sorted(driven, key=lambda each: each.row.depart_s):
        of_vehicle[scenario.vehicle_ids.index(scenario.vehicle_ids[each.row.vehicle])].append(each)
    for event in (event for event in events if event.event != Event.NO_SHOW):
        befell[event.who].append(event)
    _check_shifts(scenario, driven, simulated)
    for vehicle, own in of_vehicle.items():
        for before, after in pairwise(own):
            if after.row.depart_s < before.row.arrive_s:
                after.line.fail("continuity", f"it departs before row {before.line.row} arrives")
        (_check_simulated if simulated else _check_reported)(scenario, own, befell[vehicle])
    if simulated:
        _check_cancelled(folder / names.TIMETABLE, scenario, *published, driven, befell)
        _check_reports(folder / names.EVENTS, scenario, reports, events, of_vehicle)
    rows = np.array([each.published for each in driven], np.int32)
    return timetable_of(each.row for each in driven), rows


def _events(scenario: Scenario) -> list[Report]:
    """Those of `--events`, for one vehicle each."""
    assert scenario.disruptions
    fleet = np.unique(scenario.disruptions.vehicle_of).tolist()
    return [
        event._replace(who=vehicle)
        for event in scenario.disruptions.events
        for vehicle in (fleet if event.who == EVERY_VEHICLE else [event.who])
    ]


def _read(
    path: Path, scenario: Scenario, timetable: Timetable, decided_s: NDArray[np.int32]
) -> Iterator[_Driven]:
    ids, stops, vehicles = scenario.vehicle_ids, numbered(scenario.stops.ids), _vehicles(scenario)
    keys = np.stack([*timetable[:4], decided_s], 1).tolist()
    unused, rostered = (
        {tuple(key): at for at, key in enumerate(keys)},
        scenario.service.fleet.rostered,
    )
    for line in lines(path, [*COLUMNS, "published_depart_s", *["shift"] * rostered]):
        vehicle = line.find("vehicle_id", vehicles, "vehicle")
        shift = line.number("shift") if rostered else vehicle
        if not (0 <= shift < len(ids) and ids[shift] == ids[vehicle]):
            line.fail("shift", f"shift {shift} is none of vehicle {quoted(ids[vehicle])}")
        row, own = _row(line, shift, stops), UNPUBLISHED
        if line.cells["published_depart_s"] or scenario.settings.react == "on":
            key = vehicle, *row[1:3], line.number("published_depart_s"), line.number("decided_s")
            if (own := unused.pop(key, UNPUBLISHED)) == UNPUBLISHED:
                line.fail(
                    "publication", f"{names.TIMETABLE} has no such row, or it is driven twice"
                )
        yield _Driven(line, row, own)


def _check_shifts(scenario: Scenario, driven: Sequence[_Driven], simulated: bool) -> None:
    """Each goes on from where it was, in the order that was published."""
    service, ids = scenario.service, scenario.stops.ids
    last: dict[int, _Driven] = {}
    last_published, driven_km = dict[int, int](), defaultdict[int, float](float)
    for each in driven:
        line, (shift, here, there, depart_s, _), published = each
        at, free_s = int(service.depots[shift]), int(service.first_departures_s[shift])
        if before := last.get(shift):
            at, dwell_s = before.row.to_stop, service.rules.dwell_s * before.moves * simulated
            free_s = before.row.arrive_s + dwell_s
        if here != at:
            where = f"the vehicle leaves {quoted(ids[here])} but is at {quoted(ids[at])}"
            line.fail("continuity" if before else "depot", where)
        if depart_s < free_s and (before or simulated):
            line.fail(
                "continuity", f"it departs at {depart_s}, and the vehicle is free at {free_s}"
            )
        if published != UNPUBLISHED:
            if published < last_published.get(shift, published):
                line.fail("order", "it was published before the vehicle's last row")
            last_published[shift] = published
        if each.moves:
            driven_km[shift] += float(service.substrate.distance_km[here, there])
            check_range(line, service, shift, quoted(line.cells["vehicle_id"]), driven_km[shift])
        last[shift] = each


def _check_departure(each: _Driven, breakdowns_s: Sequence[tuple[int, int]]) -> None:
    line, depart_s = each.line, each.row.depart_s
    if each.published != UNPUBLISHED and depart_s < (due_s := line.number("published_depart_s")):
        line.fail("early", f"it departs at {depart_s}, and was published for {due_s}")
    for from_s, until_s in breakdowns_s:
        if each.moves and from_s <= depart_s < until_s:
            line.fail("breakdown", f"it departs at {depart_s}, broken down since {from_s}")


def _check_simulated(scenario: Scenario, own: Sequence[_Driven], events: Sequence[Report]) -> None:
    """One vehicle's rows, in order of time."""
    assert scenario.disruptions
    luck, count, breakdowns_s = (
        RandomDrives(scenario.disruptions),
        Counter[int](),
        [*out_of_order_s(events)],
    )
    delays, since_s = [of for of in events if of.event == Event.LATE], -UNLIMITED
    for each in own:
        _check_departure(each, breakdowns_s)
        line, row, published = each
        if published == UNPUBLISHED and not any(
            back_s <= row.depart_s for _, back_s in breakdowns_s
        ):
            line.fail("publication", "it was not published, and follows no breakdown")
        if not each.moves:
            continue
        taken_s = luck.taken_s(row.vehicle, count[row.vehicle], _allowed_s(line, scenario, row))
        count[row.vehicle] += 1
        for time_s, _, _, lost_s in delays:
            if since_s < time_s <= row.depart_s < time_s + lost_s:
                line.fail("late", f"it departs at {row.depart_s}, held up until {time_s + lost_s}")
            taken_s += lost_s * (row.depart_s < time_s <= row.depart_s + taken_s)
        why = f"a drive of {taken_s} s, by the seed and the events,"
        line.expect("arrive_s", since_s := row.depart_s + taken_s, "travel time", why)


def _check_reported(scenario: Scenario, own: Sequence[_Driven], events: Sequence[Report]) -> None:
    """A vehicle is where it says. Otherwise it keeps time, but for what other reports imply."""
    calls = [of for of in events if of.event in _CALLS]
    said, breakdowns_s = (
        {(of.event, of.time_s, of.detail) for of in calls},
        [*out_of_order_s(events)],
    )
    last_call_s = max((of.time_s for of in calls), default=-UNLIMITED)
    delays_s = [of.time_s for of in events if of.event in (Event.LATE, Event.BREAKDOWN)]
    for each in (each for each in own if each.moves):
        line, (_, here, there, depart_s, arrive_s), _ = each
        left, arrived = (
            not said.isdisjoint([(event, time_s, stop), (event, time_s, ANY_STOP)])
            for event, time_s, stop in (
                (Event.DEPARTED, depart_s, here),
                (Event.ARRIVED, arrive_s, there),
            )
        )
        if last_call_s < depart_s:
            _check_departure(each, breakdowns_s)
        usual_s = depart_s + _allowed_s(line, scenario, each.row)
        if not arrived and (
            (arrive_s < usual_s and last_call_s < arrive_s)
            or (arrive_s > usual_s and not any(depart_s <= at_s <= arrive_s for at_s in delays_s))
        ):
            line.fail("travel time", f"it arrives at {arrive_s}, not {usual_s}, with no report why")
        for time_s, event, _, stop in calls if not (left and arrived) else ():
            unheeded = (event, stop, False) in (
                (Event.ARRIVED, there, arrived),
                (Event.DEPARTED, here, left),
            )
            if unheeded and depart_s < time_s < arrive_s:
                line.fail("reports", f"the vehicle {event.name.lower()} at {time_s}, by its report")


def _check_cancelled(
    path: Path,
    scenario: Scenario,
    timetable: Timetable,
    decided_s: NDArray[np.int32],
    driven: Sequence[_Driven],
    befell: Mapping[int, Sequence[Report]],
) -> None:
    """Only a breakdown cancels a leg. A hold may shrink to nothing. `path` is the timetable's."""
    gone = timetable.from_stop != timetable.to_stop
    gone[[each.published for each in driven if each.published != UNPUBLISHED]] = False
    for row in np.flatnonzero(gone).tolist():
        known_s = decided_s[row] if scenario.settings.react == "on" else -UNLIMITED
        events = befell[timetable.vehicle[row]]
        if not any(of.event == Event.BREAKDOWN and of.time_s >= known_s for of in events):
            detail = f"{names.DRIVEN} lacks it, and no breakdown cancels it"
            raise Violation(path, row + FIRST_ROW, "cancelled", detail)


def _check_reports(
    path: Path,
    scenario: Scenario,
    reports: Sequence[Report],
    events: Sequence[Report],
    of_vehicle: Mapping[int, Sequence[_Driven]],
) -> None:
    """They are the events and, where drives vary, each arrival and word of being overdue."""
    due, varies = Counter(events), bool(scenario.settings.delays)
    drives = {at: [each.row for each in own if each.moves] for at, own in of_vehicle.items()}
    for vehicle, rows in drives.items() if varies else ():
        due.update(Report(row.arrive_s, Event.ARRIVED, vehicle, row.to_stop) for row in rows)
    for at, report in enumerate(reports):
        time_s, event, who, _ = report
        if due[report]:
            due[report] -= 1
        elif event != Event.NO_SHOW and not (
            varies
            and event == Event.LATE
            and any(row.depart_s < time_s <= row.arrive_s for row in drives.get(who, ()))
        ):
            detail = f"neither --events nor {names.DRIVEN} has it"
            raise Violation(path, at + FIRST_ROW, "events", detail)
    for time_s, event, who, _ in sorted(due.elements())[:1]:
        what = f"{event.name.lower()} of vehicle {quoted(scenario.vehicle_ids[who])} at {time_s}"
        raise Violation(path, None, "events", f"it lacks the event {what}")
