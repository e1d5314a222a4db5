"""Checking legs.csv: each rider's rides, and what they put on the vehicles."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import (
    NEVER_S,
    Point,
    Requests,
    Rider,
    Wishes,
    plain_wishes,
    riders_of,
)
from od2n_jax.inputs.reading import counted, quoted
from od2n_jax.network.lines import ANY_TRIP
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.network.timetable import Timetable
from od2n_jax.network.traffic import MILLION
from od2n_jax.outputs.names import LEGS
from od2n_jax.outputs.store.way_tables import FIXED, place_ids
from od2n_jax.outputs.verify import violations
from od2n_jax.outputs.verify.violations import FIRST_ROW, Line, Violation
from od2n_jax.routing.journeys import Journeys, Reservations, Ride, row_loads
from od2n_jax.routing.router import BookingTerms, route
from od2n_jax.scenario.loading import Scenario

_COLUMNS = ("request_id", "vehicle_id", "from_stop", "to_stop", "board_s", "arrive_s")


class _Call(NamedTuple):
    """Where a ride can begin or end."""

    row: int
    vehicle: int  # of the timetable, or minus one more than that of a vehicle of the lines
    place: int
    time_s: int


_Calls = dict[tuple[str, str, int], list[_Call]]  # by the vehicle, stop and second of legs.csv


@dataclass
class Traveller:
    """One rider, as far as their rides have been read."""

    rider: Rider
    rides: list[Ride] = field(default_factory=list)
    set_off_s: int = 0
    off: _Call | None = None
    line: Line | None = None


def checked_rides(
    path: Path, scenario: Scenario, timetable: Timetable, decided_s: NDArray[np.int32]
) -> list[list[Ride]]:
    """Each request's rides, which are on the timetable and make a journey within the limits."""
    riders = _travellers(scenario)
    for line, traveller, off in _followed(path, scenario, timetable, riders):
        _check_boarding_limits(line, scenario, traveller)
        _check_ride_limit(line, scenario, traveller.rider, off.time_s - traveller.set_off_s)
        if off.row >= 0 and decided_s[off.row] > traveller.set_off_s:
            began = "the rider sets off" if scenario.settings.walk else "the first boarding"
            detail = f"it is published at {decided_s[off.row]}, after {began} at "
            line.fail("publication", f"{detail}{traveller.set_off_s}")
    for traveller in riders:
        _check_arrival(scenario, traveller)
    return [traveller.rides for traveller in riders]


def checked_travels(path: Path, scenario: Scenario, driven: Timetable) -> list[Traveller]:
    """On a day that went wrong, each ride follows on from the last, whatever the limits."""
    riders = _travellers(scenario)
    deque(_followed(path, scenario, driven, riders), 0)
    return riders


def checked_plans(
    path: Path, scenario: Scenario, timetable: Timetable
) -> dict[int, tuple[Ride, ...]]:
    """Rides that were published. They may have been booked by the times then expected of them."""
    plans = defaultdict[int, tuple[Ride, ...]](tuple)
    for _, number, on, off in _rides(path, scenario, timetable):
        plans[number] += ((on.row, off.row),)
    return dict(plans)


def _travellers(scenario: Scenario) -> list[Traveller]:
    points = scenario.access.points if scenario.access else None
    return [*map(Traveller, riders_of(scenario.requests, scenario.wishes, points))]


def _rides(
    path: Path, scenario: Scenario, timetable: Timetable
) -> Iterator[tuple[Line, int, _Call, _Call]]:
    """Each with the number of its request."""
    requests, calls = violations.numbered(scenario.request_ids), _calls(scenario, timetable)
    vehicles, stops = map(violations.numbered, (scenario.vehicle_ids, scenario.stops.ids))
    for line in violations.lines(path, _COLUMNS):
        number = line.find("request_id", requests, "request")
        if not (scenario.fixed and (line.cells["vehicle_id"] or "").startswith(FIXED)):
            line.find("vehicle_id", vehicles, "vehicle")
            for end in ("from_stop", "to_stop"):
                line.find(end, stops, "stop")
        yield line, number, *_ride(line, *calls)


def _followed(
    path: Path, scenario: Scenario, timetable: Timetable, riders: Sequence[Traveller]
) -> Iterator[tuple[Line, Traveller, _Call]]:
    """Each rider, as soon as a ride has been added."""
    for line, number, on, off in _rides(path, scenario, timetable):
        _check_boarding(line, scenario, traveller := riders[number], on)
        traveller.rides.append((on.row, off.row))
        traveller.off, traveller.line = off, line
        yield line, traveller, off


def _calls(scenario: Scenario, timetable: Timetable) -> tuple[_Calls, _Calls]:
    """Where riders may get on, and where off."""
    on: _Calls = defaultdict(list)
    off: _Calls = defaultdict(list)
    names, stops = map(violations.as_written, (scenario.vehicle_ids, scenario.stops.ids))
    for row, (vehicle, here, there, depart_s, arrive_s) in enumerate(
        np.stack(timetable, 1).tolist()
    ):
        if here != there:
            on[names[vehicle], stops[here], depart_s] += [_Call(row, vehicle, here, depart_s)]
            off[names[vehicle], stops[there], arrive_s] += [_Call(row, vehicle, there, arrive_s)]
    if scenario.access and (fixed := scenario.fixed):
        ways = scenario.access.ways
        columns = (column.tolist() for column in (*fixed.lines[2:9], ways.place))
        for row, call in enumerate(zip(*columns, strict=True), -ways.call(0)):
            trip, stop, arrive_s, depart_s, boards, alights, vehicle, place = call
            name, at = FIXED + fixed.trip_ids[trip], FIXED + fixed.stop_ids[stop]
            on[name, at, depart_s] += [_Call(row, -1 - vehicle, place, depart_s)] * boards
            # A ride is named for the trip that it begins on, and may end on a later one.
            off[FIXED, at, arrive_s] += [_Call(row - 1, -1 - vehicle, place, arrive_s)] * alights
    return on, off


def _ride(line: Line, departures: _Calls, arrivals: _Calls) -> tuple[_Call, _Call]:
    name, ends = line.cells["vehicle_id"], list[list[_Call]]()
    for calls, verb, stop, time in (
        (departures, "leaves", "from_stop", "board_s"),
        (arrivals, "reaches", "to_stop", "arrive_s"),
    ):
        where = line.cells[stop], line.number(time)
        if ends and ends[0][0].vehicle < 0:
            boarded = {on.vehicle for on in ends[0]}
            ends.append([off for off in calls[FIXED, *where] if off.vehicle in boarded])
        else:
            ends.append(calls[name, *where])
        if not ends[-1]:
            line.fail("ride", f"no leg of vehicle {name} {verb} {quoted(where[0])} at {where[1]}")
    together = [(on, off) for on, off in product(*ends) if on.vehicle == off.vehicle]
    if not together:
        line.fail("shift", "the ride begins in one shift and ends in another")
    forward = [(on, off) for on, off in together if on.row <= off.row]
    if not forward:
        line.fail("ride", "it ends before it begins")
    return forward[0]


def _walk_s(scenario: Scenario, here: int | Point, there: int | Point) -> int | None:
    """Between places or points; None where no rider may walk it."""
    if here == there and isinstance(here, int):
        return 0
    if not (scenario.access and (walking := (ways := scenario.access.ways).walking)):
        return None
    one, other = (
        (ways.lat[at], ways.lon[at]) if isinstance(at, int) else at for at in (here, there)
    )
    metres = walking.lengths_m(*one, *other)
    return int(walking.seconds(metres)) if metres <= walking.metres else None


def _check_boarding(line: Line, scenario: Scenario, traveller: Traveller, on: _Call) -> None:
    """The ride follows on from the others."""
    rules, rider, off = scenario.service.rules, traveller.rider, traveller.off
    at, since_s = (off.place, off.time_s) if off else (rider.origin, rider.ready_s)
    point = rider.points[0] if rider.points and not off else None
    walk_s, pause_s = _walk_s(scenario, point or at, on.place), on.time_s - since_s
    if walk_s is None or pause_s < walk_s:
        ids = place_ids(scenario.stops, scenario.access and scenario.access.ways, scenario.fixed)
        where = f"{point[0]:g}, {point[1]:g}" if point else quoted(ids[at])
        line.fail("journey", f"the rider is at {where} from {since_s}")
    if off is None:
        traveller.set_off_s = on.time_s - walk_s
    elif pause_s < rules.transfer_s:
        line.fail("--transfer-time", f"the change has {pause_s} s and needs {rules.transfer_s}")
    elif (least_s := _ruled_change_s(scenario, off, on)) >= UNLIMITED:
        line.fail("transfers.txt", "the feed forbids this change")
    elif pause_s < least_s:
        line.fail("transfers.txt", f"the change has {pause_s} s and needs {least_s}")


def _check_boarding_limits(line: Line, scenario: Scenario, traveller: Traveller) -> None:
    rules, rider = scenario.service.rules, traveller.rider
    if (
        rider.due_s == NEVER_S
        and (wait_s := traveller.set_off_s - rider.ready_s) > rules.max_wait_s
    ):
        line.fail("--max-wait", f"the rider waits {wait_s} s; the limit is {rules.max_wait_s}")
    if (changes := len(traveller.rides) - 1) > rules.max_transfers:
        line.fail("--max-transfers", f"change {changes}; the limit is {rules.max_transfers}")


def _ruled_change_s(scenario: Scenario, off: _Call, on: _Call) -> int:
    """What a feed asks for a change, looked up apart from the router."""
    if not scenario.access or off.vehicle >= 0 or on.vehicle >= 0:
        return 0
    ways = scenario.access.ways
    lines, rules = ways.lines, ways.lines.changes
    for end, call in enumerate((ways.call(off.row) + 1, ways.call(on.row))):
        rules = rules[rules[:, end] == lines.stop[call]]
        rules = rules[np.isin(rules[:, 2 + end], [ANY_TRIP, *lines.known_as[lines.trip[call]]])]
    return int(rules[0, -1]) if len(rules) else 0


def own_limit_s(scenario: Scenario, rider: Rider) -> int:
    """The ride limit under --max-detour, worked out apart from the router's."""
    (substrate, rules, *_), stops = scenario.service, scenario.stops
    if rules.detour_permille >= UNLIMITED:
        return rules.max_ride_s
    direct_s = int(substrate.path_s[rider.origin, rider.destination])
    if (kmh := scenario.access and scenario.access.ways.direct_kmh) and any(rider.points or ()):
        ends = zip(rider.points or (), rider[1:3], strict=True)
        here, there = (point or (stops.lat[stop], stops.lon[stop]) for point, stop in ends)
        direct_s = math.ceil(great_circle_km(*here, *there) / kmh * 3600)
    if traffic := substrate.traffic:
        factor = int(traffic.at(rider.ready_s if rider.due_s == NEVER_S else rider.due_s))
        direct_s = -(-direct_s * factor // MILLION)
    detour_s = direct_s * rules.detour_permille // 1000 + rules.allowance_s
    return min(direct_s + detour_s, rules.max_ride_s)


def _check_ride_limit(line: Line, scenario: Scenario, rider: Rider, ride_s: int) -> None:
    if ride_s > (most_s := scenario.service.rules.max_ride_s):
        line.fail("--max-ride", f"the journey lasts {ride_s} s; the limit is {most_s}")
    if ride_s > (most_s := own_limit_s(scenario, rider)):
        line.fail("--max-detour", f"the journey lasts {ride_s} s; the rider's limit is {most_s}")


def arrival_s(scenario: Scenario, traveller: Traveller) -> int | None:
    """None unless the rides end at the destination, or within a walk of it."""
    rider, off = traveller.rider, traveller.off
    if off is None:
        return None
    walk_s = _walk_s(scenario, off.place, (rider.points and rider.points[1]) or rider.destination)
    return None if walk_s is None else off.time_s + walk_s


def _check_arrival(scenario: Scenario, traveller: Traveller) -> None:
    rider, line = traveller.rider, traveller.line
    if line is None:
        return
    if (end_s := arrival_s(scenario, traveller)) is None:
        line.fail("journey", f"it ends short of {quoted(scenario.stops.ids[rider.destination])}")
    _check_ride_limit(line, scenario, rider, end_s - traveller.set_off_s)
    early_s, most_s = rider.due_s - end_s, scenario.service.rules.max_wait_s
    if early_s < 0:
        line.fail("arrive_by", f"the rider must arrive by {rider.due_s}")
    if rider.due_s < NEVER_S and early_s > most_s:
        line.fail("--max-wait", f"the rider arrives {early_s} s early; the limit is {most_s}")


def check_places(path: Path, scenario: Scenario, timetable: Timetable, taken: Journeys) -> None:
    """`path` is the timetable's."""
    _, _, party, wheelchairs = scenario.wishes or plain_wishes(scenario.requests)
    kinds = (
        ("--seats", "rider", party - wheelchairs),
        ("wheelchair_spaces", "wheelchair", wheelchairs),
    )
    for (rule, noun, needed), places in zip(kinds, scenario.service.fleet.places.T, strict=True):
        loads, most = row_loads(timetable, taken.rides, needed), places[timetable.vehicle]
        for row in np.flatnonzero(loads > most)[:1]:
            detail = f"{LEGS} puts {counted(loads[row], noun)} on it; the limit is {most[row]}"
            raise Violation(path, int(row) + FIRST_ROW, rule, detail)


def booked(
    scenario: Scenario,
    timetable: Timetable,
    decided_s: NDArray[np.int32],
    reservations: Reservations,
    by_s: int = NEVER_S,
) -> Journeys:
    """The journeys that a replay of the bookings gives, up to a second's last publication."""
    service, rules = scenario.service, scenario.service.rules
    if not service.terms.on_host:
        # A limit that never binds makes the router replay the bookings, so a run without seats is
        # checked by another algorithm than the one that routed it.
        rules = rules._replace(seats=min(rules.seats, UNLIMITED - 1))
        return route(timetable, scenario.requests, rules, service.substrate, None, scenario.access)
    asked = scenario.requests.time_s < by_s
    rides = {number: own for number, own in reservations.rides.items() if asked[number]}
    known = Reservations(rides, {}, frozenset(n for n in reservations.refused if asked[n]))
    # A reservation may need later rows, so those are published too, but too late to be booked.
    decided_s = np.where(decided_s <= by_s, decided_s, NEVER_S)
    wishes = scenario.wishes and Wishes(*(column[asked] for column in scenario.wishes))
    return route(
        timetable,
        Requests(*(column[asked] for column in scenario.requests)),
        rules,
        service.substrate,
        BookingTerms(decided_s, wishes, service.fleet.places, known),
        scenario.access and scenario.access.of(asked),
    )


def check_overtime(
    path: Path,
    scenario: Scenario,
    timetable: Timetable,
    decided_s: NDArray[np.int32],
    taken: Journeys,
    reservations: Reservations,
) -> None:
    """A vehicle that runs past the end stops where a rider gets off. `path` is the timetable's.

    It is enough that the rider had booked this when it was published.
    """
    until_s = scenario.service.last_s
    late = np.flatnonzero(timetable.depart_s >= until_s).tolist()
    for row in sorted({timetable.vehicle[row]: row for row in late}.values()):
        if row not in taken.rides.last_row and (
            row
            not in booked(
                scenario, timetable, decided_s, reservations, decided_s[row]
            ).rides.last_row
        ):
            detail = f"it departs after the timetable's end at {until_s}, and delivers nobody"
            raise Violation(path, row + FIRST_ROW, "window", detail)
