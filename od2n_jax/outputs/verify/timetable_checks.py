"""Checking timetable.csv: where and when vehicles drive, and when that was published."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.reading import quoted
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from od2n_jax.network.timetable import Timetable
from od2n_jax.outputs.verify.violations import FIRST_ROW, Line, Violation, lines, numbered
from od2n_jax.planners.service import Service
from od2n_jax.scenario.loading import Scenario

COLUMNS = ("vehicle_id", "from_stop", "to_stop", "depart_s", "arrive_s", "decided_s")


@dataclass
class _CheckedVehicle:
    """One vehicle, or one of its shifts, as far as its rows have been read."""

    number: int
    name: str
    depot: int
    start_s: int
    end_s: int  # UNLIMITED without shifts
    at: int
    free_s: int
    decided_s: int = -UNLIMITED
    last_row: int | None = None
    dwell_s: int = 0  # after that row
    driven_km: float = 0.0


def checked_timetable(path: Path, scenario: Scenario) -> tuple[Timetable, NDArray[np.int32]]:
    """The timetable, and when each row was decided."""
    service, ids = scenario.service, scenario.stops.ids
    stops, names, fleet = numbered(ids), numbered(scenario.vehicle_ids), _fleet(scenario)
    rows = []
    for line in lines(path, COLUMNS):
        shifts = fleet[scenario.vehicle_ids[line.find("vehicle_id", names, "vehicle")]]
        here, there = (line.find(end, stops, "stop") for end in ("from_stop", "to_stop"))
        vehicle = _on_duty(line, shifts) if service.fleet.rostered else shifts[0]
        _check_departure(line, scenario, vehicle, here)
        depart_s = vehicle.free_s
        leg_s = int(service.substrate.leg_at_s(here, there, depart_s))
        if leg_s >= UNLIMITED:
            line.fail("links", f"no link goes from {quoted(ids[here])} to {quoted(ids[there])}")
        any_length = here == there and service.terms.reserves
        if any_length and (leg_s := line.number("arrive_s") - depart_s) < 1:
            line.fail("hold", f"it lasts {leg_s} s, and the least is 1")
        why = f"a {'hold' if here == there else 'drive'} of {leg_s} s"
        line.expect("arrive_s", arrive_s := depart_s + leg_s, "travel time", why)
        if arrive_s > vehicle.end_s:
            line.fail("shift", f"it arrives at {arrive_s}, and the shift ends at {vehicle.end_s}")
        vehicle.decided_s = _checked_publication(line, service, vehicle, shifts)
        rows.append((vehicle.number, here, there, depart_s, arrive_s, vehicle.decided_s))
        vehicle.dwell_s = 0 if any_length else service.rules.dwell_s
        vehicle.at, vehicle.free_s = there, arrive_s + vehicle.dwell_s
        vehicle.last_row = line.row
        if here != there:
            vehicle.driven_km += float(service.substrate.distance_km[here, there])
            check_range(line, service, vehicle.number, vehicle.name, vehicle.driven_km)
    for shifts in fleet.values():
        for vehicle in shifts:
            _check_end(path, scenario, vehicle)
    *columns, decided_s = np.array(rows, np.int32).reshape(-1, 6).T
    _check_order(path, service, Timetable(*columns), decided_s)
    return Timetable(*columns), decided_s


def _fleet(scenario: Scenario) -> dict[str, list[_CheckedVehicle]]:
    service, fleet = scenario.service, defaultdict(list)
    columns = service.depots, service.first_departures_s, service.fleet.end_s
    for number, name in enumerate(scenario.vehicle_ids):
        depot, start_s, end_s = (int(column[number]) for column in columns)
        shown = quoted(name) if service.fleet.rostered else name
        fleet[name].append(_CheckedVehicle(number, shown, depot, start_s, end_s, depot, start_s))
    return fleet


def _on_duty(line: Line, shifts: list[_CheckedVehicle]) -> _CheckedVehicle:
    depart_s = line.number("depart_s")
    shift = next((each for each in shifts if each.start_s <= depart_s < each.end_s), None)
    if shift is None:
        line.fail("shift", f"it departs at {depart_s}, when vehicle {shifts[0].name} is off duty")
    return shift


def _check_departure(line: Line, scenario: Scenario, vehicle: _CheckedVehicle, here: int) -> None:
    service, rules, ids = scenario.service, scenario.service.rules, scenario.stops.ids
    if here != vehicle.at:
        where = f"leaves {quoted(ids[here])} but is at {quoted(ids[vehicle.at])}"
        line.fail("continuity" if vehicle.last_row else "depot", f"vehicle {vehicle.name} {where}")
    if vehicle.last_row:
        why = f"the arrival in row {vehicle.last_row}, with {vehicle.dwell_s} s of dwell,"
        line.expect("depart_s", vehicle.free_s, "continuity", why)
    elif service.fleet.rostered:
        line.expect("depart_s", vehicle.free_s, "shift", "the start of the shift")
    else:
        line.expect("depart_s", vehicle.free_s, "window", "--start")
    until_s = service.last_s
    # At a shorter notice, the journeys decide whether a later row is needed.
    if vehicle.free_s >= until_s and service.lead_s >= rules.max_ride_s:
        line.fail("window", f"it departs at {vehicle.free_s}, and the timetable ends at {until_s}")


def check_range(line: Line, service: Service, shift: int, name: str, driven_km: float) -> None:
    range_m = int(service.fleet.range_m[shift])
    # Distances are kept to seven digits.
    if range_m < UNLIMITED and 1000 * driven_km > range_m * (1 + 1e-6):
        detail = f"has driven {driven_km:.3f} km, and its range is {range_m / 1000:g}"
        line.fail("range_km", f"vehicle {name} {detail}")


def _checked_publication(
    line: Line, service: Service, vehicle: _CheckedVehicle, shifts: list[_CheckedVehicle]
) -> int:
    decided_s, latest_s = line.number("decided_s"), vehicle.free_s - service.lead_s
    if not service.terms.on_host:
        line.expect("decided_s", latest_s, "publication", "--max-ride")
    if decided_s > latest_s:
        detail = f"decided_s is {decided_s}, and a notice of {service.lead_s} s ends at {latest_s}"
        line.fail("--notice", detail)
    if decided_s < vehicle.decided_s:
        detail = (
            f"decided_s falls to {decided_s} from {vehicle.decided_s} in row {vehicle.last_row}"
        )
        line.fail("publication", detail)
    for later in (each for each in shifts if each.last_row and each.start_s > vehicle.start_s):
        line.fail(
            "publication", f"it comes after row {later.last_row}, of the vehicle's next shift"
        )
    return decided_s


def _check_end(path: Path, scenario: Scenario, vehicle: _CheckedVehicle) -> None:
    service, ids = scenario.service, scenario.stops.ids
    until_s, rule = service.last_s, "window"
    if service.fleet.rostered:
        until_s, rule = vehicle.end_s - HOLD_S + 1, "shift"
        if vehicle.at != vehicle.depot:
            where = f"at {quoted(ids[vehicle.at])}, and not at {quoted(ids[vehicle.depot])}"
            detail = f"vehicle {vehicle.name} ends its shift {where}"
            raise Violation(path, vehicle.last_row, rule, detail)
    if vehicle.free_s < until_s:
        detail = f"is scheduled until {vehicle.free_s}, and must be until {until_s}"
        raise Violation(path, vehicle.last_row, rule, f"vehicle {vehicle.name} {detail}")


def _check_order(
    path: Path, service: Service, timetable: Timetable, decided_s: NDArray[np.int32]
) -> None:
    order, rule = np.lexsort((timetable.vehicle, timetable.depart_s)), "departure, then vehicle"
    if service.terms.on_host:
        order, rule = np.argsort(decided_s, stable=True), "decided_s"
    for row in np.flatnonzero(order != np.arange(len(order)))[:1]:
        detail = f"row {order[row] + FIRST_ROW} belongs here: rows go by {rule}"
        raise Violation(path, int(row) + FIRST_ROW, "order", detail)
