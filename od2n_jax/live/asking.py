"""A caller's times, stops and wishes, checked."""

import math
import numbers
from typing import Any

import numpy as np
import polars as pl

from od2n_jax.demand.requests import NEVER_S, Point, Rider
from od2n_jax.inputs.reading import listed, quoted
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.walking import Points
from od2n_jax.planners.service import Service
from od2n_jax.routing.ways import Ways
from od2n_jax.runtime.errors import InputError

LAST_S = 2**27
"""Four years. Sums of later times would not fit in 32 bits."""


def is_a(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def whole_seconds(name: str, time: Any) -> int:
    if not (is_a(time, numbers.Real) and abs(time) < LAST_S):
        raise InputError(
            f"{name} is {time!r}. Give seconds since midnight, as a number below {LAST_S:,}."
        )
    return math.floor(float(time))


def own_id(name: Any) -> str | None:
    if not (name is None or (isinstance(name, str) and name.strip())):
        raise InputError(
            f"The id is {name!r}. Give text, since numbers are the ids that the Dispatcher gives."
        )
    return name


class Asking:
    """Makes riders of the requests that a service can take, and refuses the others."""

    def __init__(self, stops: Stops, service: Service, ways: Ways | None, radius_m: float) -> None:
        self._stops, self._service, self._ways, self._radius_m = stops, service, ways, radius_m
        self._stop_numbers = {stop: number for number, stop in enumerate(stops.ids)}
        self._most_seats = int(service.fleet.seats.max())

    def rider(
        self,
        time_s: int,
        origin: Any,
        destination: Any,
        depart_after: Any,
        arrive_by: Any,
        party: Any,
        wheelchairs: Any,
    ) -> Rider:
        ends, points = self.ends(origin, destination)
        ways, names = self._ways, [quoted(self._stops.ids[stop]) for stop in ends]
        if ends[0] == ends[1]:
            raise InputError(f"The origin and the destination are both at {names[0]}.")
        if ways and ways.walking and points:
            spots = (at or (ways.lat[n], ways.lon[n]) for n, at in zip(ends, points, strict=True))
            if np.isfinite(ways.walking.lengths_m(*np.array([*spots]).reshape(4, 1))[0]):
                raise InputError("The two ends are within one walk, so no ride is booked.")
        elif ways and ends[1] in dict(ways.near[ends[0]]):
            raise InputError(
                f"The stops {names[0]} and {names[1]} are within one walk, so no ride is booked "
                "between them."
            )
        times_s = self._times_s(time_s, depart_after, arrive_by)
        return Rider(time_s, *ends, *times_s, *self._party(party, wheelchairs), points)

    def ends(
        self, origin: Any, destination: Any
    ) -> tuple[tuple[int, int], tuple[Point | None, Point | None] | None]:
        """The two stops, and any coordinates from which the rider walks."""
        (here, start), (there, finish) = (
            self._near(role, end)
            if isinstance(end, tuple | list | np.ndarray)
            else (self.stop(role, end), None)
            for role, end in (("origin", origin), ("destination", destination))
        )
        return (here, there), (start, finish) if start or finish else None

    def _near(self, role: str, end: Any) -> tuple[int, Point | None]:
        stops, ways = self._stops, self._ways
        numeric = np.shape(np.array(end, object)) == (2,) and all(
            is_a(n, numbers.Real) for n in end
        )
        if not (numeric and abs(end[0]) <= 90 and abs(end[1]) <= 180):
            raise InputError(
                f"The {role} is {end!r}. Give a stop's id, or (latitude, longitude) in degrees."
            )
        if stops.drawn:
            raise InputError(f"The stops have only drawing positions. Give the {role} as an id.")
        point = float(end[0]), float(end[1])
        lat, lon = np.array([point]).T
        (stop,), (metres,) = stops.nearest(lat, lon)
        walking = ways.walking if ways else None
        # Beside fixed lines, it is enough to be within a walk of one of their stops.
        on_foot = ways and walking and len(ways.lines.lat) and ways.points.within(walking, lat, lon)
        if metres > self._radius_m and not (on_foot and len(on_foot[0])):
            raise InputError(
                f"The {role} {point} is {metres:,.0f} m from the nearest stop, and snap_radius is "
                f"{self._radius_m:g} m. Give the latitude first, or a place nearer to a stop."
            )
        if walking and walking.footways:
            _, reached, walks_m = Points(stops.lat, stops.lon).within(walking, lat, lon)
            stop = reached[walks_m.argmin()] if len(reached) else stop
        return int(stop), point if walking else None

    def stop(self, role: str, stop: Any) -> int:
        text = str(stop).strip()
        number = self._stop_numbers.get(text)
        number = int(self._stops.find(pl.Series([text]))[0]) if number is None else number
        if number == NO_STOP:
            raise InputError(
                f"The {role} {quoted(text)} is an unknown stop. The stops are "
                f"{listed(self._stops.ids, 3)}."
            )
        return number

    def _times_s(self, time_s: int, depart_after: Any, arrive_by: Any) -> tuple[int, int]:
        """When the rider is ready, and when due."""
        service, name, ready_s, due_s = self._service, "the time", time_s, NEVER_S
        if depart_after is not None and arrive_by is not None:
            raise InputError("The request has both depart_after and arrive_by. Give one of them.")
        wanted = depart_after is not None or arrive_by is not None
        if wanted and not service.terms.ahead:
            raise InputError(
                "This Dispatcher takes no depart_after or arrive_by, since it does not plan for "
                "advance bookings. Open it with advance_bookings=True."
            )
        if (
            depart_after is not None
            and (after_s := whole_seconds("depart_after", depart_after)) > time_s
        ):
            name, ready_s = "depart_after", after_s
        if arrive_by is not None:
            name, due_s = "arrive_by", whole_seconds("arrive_by", arrive_by)
            if due_s < time_s:
                raise InputError(
                    f"arrive_by is {due_s} s, which is before the request's time of {time_s} s. "
                    "Give a later one, in seconds since midnight of the first day."
                )
        at_s = ready_s if arrive_by is None else due_s
        if not service.start_s <= at_s < service.end_s:
            raise InputError(
                f"Requests are taken for times from {service.start_s} s until before "
                f"{service.end_s} s, and {name} is {at_s} s. Change start or end, or give end=None."
            )
        return ready_s, due_s

    def _party(self, party: Any, wheelchairs: Any) -> tuple[int, int]:
        if not (is_a(party, numbers.Real) and 1 <= party < UNLIMITED and party % 1 == 0):
            raise InputError(f"The party is {party!r}. Give a whole number of people, from 1.")
        if not (is_a(wheelchairs, numbers.Real) and 0 <= wheelchairs <= party) or wheelchairs % 1:
            raise InputError(
                f"wheelchairs is {wheelchairs!r}. Give a whole number from 0 to the party, which "
                f"is {party} and includes those in wheelchairs."
            )
        if wheelchairs and not self._service.fleet.has_room((party - wheelchairs, wheelchairs)):
            raise InputError(
                f"No vehicle has room for a party of {party} with {wheelchairs} in a wheelchair. "
                "Give wheelchair_spaces, or split the party into several requests."
            )
        if party - wheelchairs > self._most_seats:
            raise InputError(
                f"The party of {party} is larger than any vehicle, since the most seats are "
                f"{self._most_seats}. Split it into several requests."
            )
        if party > 1 and self._most_seats < UNLIMITED and not self._service.terms.on_host:
            raise InputError(
                f"The party is {party}, and this Dispatcher plans one seat for each request. Open "
                "it with parties=True."
            )
        return int(party), int(wheelchairs)
