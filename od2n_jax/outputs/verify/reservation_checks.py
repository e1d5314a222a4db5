"""Checking who travels by reservation, what they were promised, and the time for wheelchairs."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from od2n_jax.demand.requests import plain_wishes
from od2n_jax.inputs.reading import counted, quoted
from od2n_jax.network.timetable import Timetable
from od2n_jax.outputs.verify.violations import FIRST_ROW, Line, Violation, lines
from od2n_jax.routing.journeys import Journeys, Reservations, Ride
from od2n_jax.scenario.loading import Scenario

_WINDOW = ("promised_from_s", "promised_until_s")


def checked_reservations(
    path: Path, scenario: Scenario, rides: Sequence[Sequence[Ride]], taken: Journeys
) -> Reservations:
    """As riders.csv marks them, given each request's rides."""
    terms, wishes = scenario.service.terms, scenario.wishes or plain_wishes(scenario.requests)
    needed = ["request_id", *["reserved"] * terms.reserves, *_WINDOW * terms.promises]
    further = [name for name in ("reserved", *_WINDOW) if name not in needed]
    reserved, promised_s, refused = {}, {}, set()
    for number, line in enumerate(lines(path, needed, further)):
        if (mark := line.cells.get("reserved", "false")) not in ("true", "false"):
            line.fail("format", f"reserved is {quoted(mark)}, not true or false")
        if mark == "true":
            if not terms.reserves:
                line.fail("reserved", "this service makes no reservations")
            if not rides[number]:
                line.fail("reserved", "the rider has a reservation, and no journey")
            reserved[number] = tuple(rides[number])
        elif rides[number] and wishes.wheelchairs[number]:
            line.fail("wheelchairs", "the rider has a wheelchair, and no reservation")
        elif rides[number] and terms.promises:
            line.fail("--promise", "the rider was accepted, and has no reservation")
        if terms.promises and rides[number]:
            promised_s[number] = _checked_window(line, terms.promise_s, taken.board_s[number])
        elif any(map(line.cells.get, _WINDOW)):
            why = "is not served" if terms.promises else "the service makes no promises"
            line.fail("--promise", f"the rider has a promise, and {why}")
        elif terms.promises:
            refused.add(number)
    return Reservations(reserved, promised_s, frozenset(refused))


def checked_promises(
    path: Path, scenario: Scenario, rides: Sequence[Sequence[Ride]]
) -> Reservations:
    """On a day that went wrong, a promise may be broken and a reservation lost."""
    terms, promised_s, refused = scenario.service.terms, {}, set()
    for number, line in enumerate(lines(path, ["request_id", *_WINDOW]) if terms.promises else ()):
        if rides[number] or any(map(line.cells.get, _WINDOW)):
            promised_s[number] = _checked_window(line, terms.promise_s, None)
        else:
            refused.add(number)
    return Reservations({}, promised_s, frozenset(refused))


def _checked_window(line: Line, longest_s: int, board_s: int | None) -> tuple[int, int]:
    if not all(map(line.cells.get, _WINDOW)):
        line.fail("--promise", "the rider was accepted, and has no window")
    from_s, until_s = map(line.number, _WINDOW)
    if until_s - from_s > longest_s:
        line.fail("--promise", f"the window lasts {until_s - from_s} s; the limit is {longest_s}")
    if board_s is not None and not from_s <= board_s <= until_s:
        line.fail("--promise", f"the rider boards at {board_s}, outside {from_s} to {until_s}")
    return from_s, until_s


def check_standing(path: Path, scenario: Scenario, timetable: Timetable, taken: Journeys) -> None:
    """No vehicle leaves before its wheelchairs are off and on. `path` is the timetable's."""
    if scenario.wishes is None:
        return
    service, wheeled = scenario.service, scenario.wishes.wheelchairs[taken.rides.request] > 0
    boarding, alighting = (Counter(rows[wheeled].tolist()) for rows in taken.rides[1:])
    # By vehicle: since when it has stood, its dwell, and the requests that it has set down.
    visits: dict[int, tuple[int, int, int]] = {}
    rows = np.stack(timetable, 1).tolist()
    for row, (vehicle, here, there, depart_s, arrive_s) in enumerate(rows):
        since_s, dwell_s, set_down = visits.setdefault(vehicle, (depart_s, 0, 0))
        if here == there:
            continue
        requests = set_down + boarding[row]
        if depart_s - since_s < (needed_s := dwell_s + requests * service.terms.wheelchair_s):
            detail = (
                f"the vehicle leaves after {depart_s - since_s} s, and needs {needed_s} for "
                f"{counted(requests, 'request')} with wheelchairs"
            )
            raise Violation(path, row + FIRST_ROW, "--wheelchair-time", detail)
        visits[vehicle] = arrive_s, service.rules.dwell_s, alighting[row]
