"""Checking legs.csv: each rider's rides, and what they put on the vehicles."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Requests, Rider, Wishes, riders_of
from od2n_jax.inputs.reading import counted, quoted
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.timetable import Timetable
from od2n_jax.outputs.names import LEGS
from od2n_jax.outputs.violations import FIRST_ROW, Line, Violation, lines, numbered
from od2n_jax.routing.journeys import Journeys, Ride, row_loads
from od2n_jax.routing.router import Beyond, route
from od2n_jax.scenario.loading import Scenario

_COLUMNS = ("request_id", "vehicle_id", "from_stop", "to_stop", "board_s", "arrive_s")


def checked_rides(
    path: Path, scenario: Scenario, timetable: Timetable, decided_s: NDArray[np.int32]
) -> list[list[Ride]]:
    """Each request's rides, which are on the timetable and make a journey within the limits."""
    stops, requests = numbered(scenario.stops.ids), numbered(scenario.request_ids)
    vehicles, riders = numbered(scenario.vehicle_ids), riders_of(scenario.requests, scenario.wishes)
    departures, arrivals = {}, {}
    for row, (vehicle, here, there, depart_s, arrive_s) in enumerate(
        np.stack(timetable, 1).tolist()
    ):
        if here != there:
            name = scenario.vehicle_ids[vehicle]
            departures[name, here, depart_s] = arrivals[name, there, arrive_s] = row
    taken: list[list[Ride]] = [[] for _ in scenario.request_ids]
    last_lines = {}
    for line in lines(path, _COLUMNS):
        request = line.find("request_id", requests, "request")
        name = scenario.vehicle_ids[line.find("vehicle_id", vehicles, "vehicle")]
        rows = []
        for legs, verb, stop, time in (
            (departures, "leaves", "from_stop", "board_s"),
            (arrivals, "reaches", "to_stop", "arrive_s"),
        ):
            key = name, line.find(stop, stops, "stop"), line.number(time)
            if key not in legs:
                where = f"{quoted(line.cells[stop])} at {key[2]}"
                line.fail("ride", f"no leg of vehicle {name} {verb} {where}")
            rows.append(legs[key])
        first, last = rows
        if timetable.vehicle[first] != timetable.vehicle[last]:
            line.fail("shift", "the ride begins in one shift and ends in another")
        if last < first:
            line.fail("ride", "it ends before it begins")
        taken[request].append((first, last))
        _check_limits(line, scenario, timetable, riders[request], taken[request])
        if decided_s[last] > (board_s := timetable.depart_s[taken[request][0][0]]):
            detail = f"it is published at {decided_s[last]}, after the first boarding at {board_s}"
            line.fail("publication", detail)
        last_lines[request] = line
    for request, line in last_lines.items():
        _check_arrival(line, scenario, timetable, riders[request], taken[request][-1][1])
    return taken


def _check_limits(
    line: Line, scenario: Scenario, timetable: Timetable, rider: Rider, rides: list[Ride]
) -> None:
    """The last of these rides follows on from the others."""
    rules, (first, last) = scenario.service.rules, rides[-1]
    at, since_s = rider.origin, rider.ready_s
    if len(rides) > 1:
        at, since_s = timetable.to_stop[rides[-2][1]], timetable.arrive_s[rides[-2][1]]
    pause_s = timetable.depart_s[first] - since_s
    ride_s = timetable.arrive_s[last] - timetable.depart_s[rides[0][0]]
    if timetable.from_stop[first] != at or pause_s < 0:
        line.fail("journey", f"the rider is at {quoted(scenario.stops.ids[at])} from {since_s}")
    if len(rides) == 1 and rider.due_s == NEVER_S and pause_s > rules.max_wait_s:
        line.fail("--max-wait", f"the rider waits {pause_s} s; the limit is {rules.max_wait_s}")
    if len(rides) > 1 and pause_s < rules.transfer_s:
        line.fail("--transfer-time", f"the change has {pause_s} s and needs {rules.transfer_s}")
    if len(rides) - 1 > rules.max_transfers:
        line.fail("--max-transfers", f"change {len(rides) - 1}; the limit is {rules.max_transfers}")
    if ride_s > rules.max_ride_s:
        line.fail("--max-ride", f"the journey lasts {ride_s} s; the limit is {rules.max_ride_s}")


def _check_arrival(
    line: Line, scenario: Scenario, timetable: Timetable, rider: Rider, row: int
) -> None:
    if timetable.to_stop[row] != rider.destination:
        line.fail("journey", f"it ends short of {quoted(scenario.stops.ids[rider.destination])}")
    early_s, most_s = rider.due_s - timetable.arrive_s[row], scenario.service.rules.max_wait_s
    if early_s < 0:
        line.fail("arrive_by", f"the rider must arrive by {rider.due_s}")
    if rider.due_s < NEVER_S and early_s > most_s:
        line.fail("--max-wait", f"the rider arrives {early_s} s early; the limit is {most_s}")


def check_seats(path: Path, scenario: Scenario, timetable: Timetable, taken: Journeys) -> None:
    """`path` is the timetable's."""
    party = None if scenario.wishes is None else scenario.wishes.party
    loads = row_loads(timetable, taken.rides, party)
    seats = scenario.service.seats[timetable.vehicle]
    for row in np.flatnonzero(loads > seats)[:1]:
        detail = f"{LEGS} puts {counted(loads[row], 'rider')} on it; the limit is {seats[row]}"
        raise Violation(path, int(row) + FIRST_ROW, "--seats", detail)


def booked(
    scenario: Scenario, timetable: Timetable, decided_s: NDArray[np.int32], by_s: int = NEVER_S
) -> Journeys:
    """The journeys that a replay of the bookings gives, up to a second's last publication."""
    service, rules = scenario.service, scenario.service.rules
    if service.terms is None:
        # A limit that never binds makes the router replay the bookings, so a run without seats is
        # checked by another algorithm than the one that routed it.
        rules = rules._replace(seats=min(rules.seats, UNLIMITED - 1))
        return route(timetable, scenario.requests, rules, service.substrate)
    rows, asked = decided_s <= by_s, scenario.requests.time_s < by_s
    wishes = scenario.wishes and Wishes(*(column[asked] for column in scenario.wishes))
    return route(
        Timetable(*(column[rows] for column in timetable)),
        Requests(*(column[asked] for column in scenario.requests)),
        rules,
        service.substrate,
        Beyond(decided_s[rows], wishes, service.seats),
    )


def check_overtime(
    path: Path,
    scenario: Scenario,
    timetable: Timetable,
    decided_s: NDArray[np.int32],
    taken: Journeys,
) -> None:
    """A vehicle that runs past the end stops where a rider gets off. `path` is the timetable's.

    It is enough that the rider had booked this when it was published.
    """
    until_s = scenario.service.end_s + scenario.service.rules.max_ride_s
    late = np.flatnonzero(timetable.depart_s >= until_s).tolist()
    for row in sorted({timetable.vehicle[row]: row for row in late}.values()):
        if row not in taken.rides.last_row and (
            row not in booked(scenario, timetable, decided_s, decided_s[row]).rides.last_row
        ):
            detail = f"it departs after the timetable's end at {until_s}, and delivers nobody"
            raise Violation(path, row + FIRST_ROW, "window", detail)
