"""A caller's reports, checked."""

import numbers
from collections.abc import Sequence
from typing import Any

from od2n_jax.live.asking import Asking, is_a
from od2n_jax.live.riders import RiderStates
from od2n_jax.live.vehicles import Vehicles
from od2n_jax.network.disruptions import ANY_STOP, Event, Report
from od2n_jax.runtime.errors import InputError

_MOST_MINUTES = 1440
_EVENTS = {event.name.lower(): event for event in Event}
_NEEDS = {Event.LATE: ("vehicle_id", "minutes"), Event.NO_SHOW: ("request_id",)}
_CALLS = Event.ARRIVED, Event.DEPARTED


def checked_report(
    time_s: int, name: Any, given: dict[str, Any], known: tuple[Asking, RiderStates, Vehicles]
) -> Report:
    """`given` has the keywords of `Dispatcher.report`. Those that the event lacks are refused."""
    asking, riders, vehicles = known
    if not (isinstance(name, str) and name in _EVENTS):
        raise InputError(f"The event is {name!r}. Give one of {', '.join(_EVENTS)}.")
    event = _EVENTS[name]
    needs = _NEEDS.get(event, ("vehicle_id",))
    # A driver's report of a no-show may well say where, and from which vehicle.
    takes = ("stop_id", "vehicle_id") if event in (*_CALLS, Event.NO_SHOW) else ()
    for keyword, value in given.items():
        if value is None and keyword in needs:
            raise InputError(f"The event {name} needs {keyword}. Give it.")
        if value is not None and keyword not in needs + takes:
            raise InputError(f"{keyword} is not for the event {name}. Leave it out.")
    stop = ANY_STOP if given["stop_id"] is None else asking.stop("stop_id", given["stop_id"])
    vehicle = -1 if given["vehicle_id"] is None else vehicles.shifts(given["vehicle_id"])[0]
    if event == Event.NO_SHOW:
        return Report(time_s, event, riders.number(given["request_id"]))
    if event != Event.LATE:
        return Report(time_s, event, vehicle, stop if event in _CALLS else 0)
    if not (is_a(minutes := given["minutes"], numbers.Real) and 0 < minutes <= _MOST_MINUTES):
        raise InputError(
            f"minutes is {minutes!r}. Give the time that is lost, above 0 and up to "
            f"{_MOST_MINUTES:,}. To say that a vehicle has made up time, report where it is."
        )
    return Report(time_s, event, vehicle, round(60 * float(minutes)))


def as_keywords(report: Report, vehicles: Sequence[Any], stop_ids: Sequence[str]) -> dict[str, Any]:
    """The reverse: what `Dispatcher.report` takes for one of a simulated day's reports."""
    time_s, event, who, detail = report
    given: dict[str, Any] = {"time": time_s, "event": event.name.lower()}
    given |= {"request_id": who + 1} if event == Event.NO_SHOW else {"vehicle_id": vehicles[who]}
    given |= {"minutes": detail / 60} if event == Event.LATE else {}
    return given | ({"stop_id": stop_ids[detail]} if event in _CALLS and detail != ANY_STOP else {})
