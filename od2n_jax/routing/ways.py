"""The ways to travel that are always there: walks, and the trips of fixed lines.

A *place* is one of the planner's V stops, which come first, or a stop of a fixed line. A *fixed
row* runs from one call of a trip to its next. Those are numbered up to -2, so that they never meet
the fleet's rows and can index lists from the end.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.demand.requests import Point, Rider
from od2n_jax.network.lines import Lines, no_lines
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.walking import Points, Walking
from od2n_jax.routing.change_rules import ChangeRules

NO_ROW = -1
NO_PART = -1
_ENDS_KEPT, _WALKS_KEPT = 4096, 100_000
_NEARLY_NOTHING = 1e-6  # a sparse graph takes a zero for no edge


Hop = tuple[int, int, bool, int]
"""A row as a search reads it: its first place, its departure, whether riders may get on, and the
same vehicle's row before, or NO_ROW."""


class Ends(NamedTuple):
    """How one rider can begin and end a journey."""

    starts: Mapping[int, int]  # the seconds of the walk to each place
    finishes: Mapping[int, int]  # and from each
    least_s: Sequence[int]  # by place: no journey is there sooner after setting off


class Ways:
    """It never changes, so every search and every day may share it."""

    def __init__(
        self,
        lat: NDArray[np.float64],
        lon: NDArray[np.float64],
        walking: Walking | None,
        lines: Lines | None,
        ours: NDArray[np.int32] | None,
        shortest_s: NDArray[np.int32],
        max_ride_s: int,
        direct_kmh: float | None = None,
        stand_ins: bool = False,
    ) -> None:
        """`ours` [S] is the planner's stop that each of the lines' stops is, or -1.

        `shortest_s` is the fleet's, from `shortest_rides_s`. With `direct_kmh`, the direct drive of
        a rider with coordinates is the straight line at that speed, since the planner's stops may
        be far away. `stand_ins` says that those stops only give names to the riders' ends.
        """
        self.lines = lines = lines or no_lines()
        self.walking, self._shortest_s, self._max_ride_s = walking, shortest_s, max_ride_s
        self.stops, self.ours, self.direct_kmh = len(lat), ours, direct_kmh
        self._first_stop = len(lat) * stand_ins
        place = np.full(len(lines.lat), -1) if ours is None else ours.astype(int)
        self.line_stop = np.flatnonzero(place < 0)  # of each place after the planner's
        place[self.line_stop] = len(lat) + np.arange(len(self.line_stop))
        self.lat = np.append(lat, lines.lat[self.line_stop])
        self.lon = np.append(lon, lines.lon[self.line_stop])
        self.points = Points(self.lat, self.lon)
        self.place = place[lines.stop]  # [K] of each call
        self._goes_on = lines.goes_on  # the calls that have a row
        self._from = lru_cache(_ENDS_KEPT)(self._find_starts)
        self._walks: dict[Point, dict[int, int]] = {}

    def __deepcopy__(self, memo: Any) -> "Ways":
        return self

    @cached_property
    def footpaths(self) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.int32]]:
        """The two places and the seconds of each walk, by the first. A place is near itself."""
        if self.walking is None:
            places = np.arange(len(self.lat))
            return places, places, np.zeros(len(places), np.int32)
        here, there, metres = self.points.within(self.walking, self.lat, self.lon)
        return here, there, self.walking.seconds(metres)

    @cached_property
    def near(self) -> list[list[tuple[int, int]]]:
        """By place, the places within one walk and their seconds, the nearest first."""
        here, there, walk_s = self.footpaths
        order = np.lexsort((there != here, walk_s, here))
        return self._by_place(here[order], there[order], walk_s[order])

    @cached_property
    def rows(self) -> list[Hop]:
        """Row r leaves call `call(r)`."""
        lines, count = self.lines, len(self.place)
        previous = np.full(count, NO_ROW)
        previous[self._goes_on + 1] = self._goes_on - count - 1
        columns = self.place, lines.depart_s, lines.boards, previous
        return [*zip(*(column.tolist() for column in columns), strict=True), (0, 0, False, NO_ROW)]

    @cached_property
    def arrivals(self) -> list[list[tuple[int, int]]]:
        """By place, the arrival and the number of each row from which riders may get off."""
        lines, calls = self.lines, self._goes_on + 1
        calls = calls[lines.alights[calls]]
        calls = calls[np.lexsort((lines.arrive_s[calls], self.place[calls]))]
        return self._by_place(self.place[calls], lines.arrive_s[calls], calls - len(self.place) - 2)

    @cached_property
    def departures(self) -> list[list[tuple[int, int, int]]]:
        """By place, the departure, the arrival and the end of each row."""
        lines, calls = self.lines, self._goes_on
        calls = calls[np.lexsort((lines.depart_s[calls], self.place[calls]))]
        legs = lines.depart_s[calls], lines.arrive_s[calls + 1], self.place[calls + 1]
        return self._by_place(self.place[calls], *legs)

    @cached_property
    def change_rules(self) -> ChangeRules | None:
        return ChangeRules(self.lines) if self.lines.changes[:, -1].any() else None

    def call(self, row: Any) -> Any:
        """The call that a fixed row leaves. It arrives at the next."""
        return row + len(self.place) + 1

    def ride_ends(self, first_row: Any, last_row: Any) -> Any:
        """The place and the time of getting on, and of getting off, of one ride or of arrays."""
        on, off, lines = self.call(first_row), self.call(last_row) + 1, self.lines
        ends = self.place[on], lines.depart_s[on], self.place[off], lines.arrive_s[off]
        return tuple(end.tolist() for end in ends)

    def ends(self, rider: Rider) -> Ends:
        origin, destination = rider.points or (None, None)
        starts, least_s = self._from(origin or rider.origin)
        return Ends(starts, self._to(destination or rider.destination), least_s)

    def walks(self, rider: Rider) -> tuple[dict[int, int], dict[int, int]]:
        """The `starts` and `finishes` of the rider's `Ends`, which are quicker to find alone."""
        origin, destination = rider.points or (None, None)
        return self._to(origin or rider.origin), self._to(destination or rider.destination)

    def direct_s(self, km: Any) -> Any:
        """The drive along a straight line."""
        return np.ceil(km / (self.direct_kmh or np.nan) * 3600)

    def expect(self, points: NDArray[np.float64] | None) -> None:
        """Measure the walks of many ends at once, which is quicker. They are as in an `Access`."""
        if points is None or self.walking is None:
            return
        known = self._walks = self._walks if len(self._walks) < _WALKS_KEPT else {}
        given = points.reshape(-1, 2)[:_WALKS_KEPT]
        ends = [*{*map(tuple, given[~np.isnan(given[:, 0])].tolist())} - known.keys()]
        if ends:
            end, place, metres = self.points.within(self.walking, *np.array(ends).T)
            known |= {point: {} for point in ends}
            walks = end.tolist(), place.tolist(), self.walking.seconds(metres).tolist()
            for at, there, walk_s in zip(*walks, strict=True):
                if there >= self._first_stop:
                    known[ends[at]][there] = walk_s

    def _to(self, end: int | Point) -> dict[int, int]:
        """The seconds of the walk to each place."""
        if isinstance(end, int):
            return dict(self.near[end])
        if end not in self._walks:
            self.expect(np.array(end))
        return self._walks.get(end, {})

    def _find_starts(self, end: int | Point) -> tuple[dict[int, int], Any]:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        starts, graph, source = self._to(end), self._quickest, len(self.lat)
        seconds = np.append(graph.data, np.array([*starts.values()]) + _NEARLY_NOTHING)
        places = np.append(graph.indices, np.array([*starts], np.int32))
        parts = seconds, places, np.append(graph.indptr, [len(places)]).astype(np.int32)
        with_source = csr_array(parts, (source + 1, source + 1))
        least_s = dijkstra(with_source, indices=source, limit=self._max_ride_s + 1)
        return starts, np.minimum(least_s, UNLIMITED).astype(np.int32).data

    @cached_property
    def _quickest(self) -> Any:
        """Between places, the least that a walk, a fixed row or the fleet ever takes."""
        from scipy.sparse import csr_array

        lines, calls, count = self.lines, self._goes_on, len(self.lat)
        fixed_s = lines.arrive_s[calls + 1] - lines.depart_s[calls]
        fleet = np.nonzero((self._shortest_s < UNLIMITED) & (self._first_stop == 0))
        kinds: Any = (
            self.footpaths,
            (self.place[calls], self.place[calls + 1], fixed_s),
            (*fleet, self._shortest_s[fleet]),
        )
        here, there, seconds = (np.concatenate(column) for column in zip(*kinds, strict=True))
        order = np.argsort(seconds, stable=True)
        least = order[np.unique((here * count + there)[order], return_index=True)[1]]
        pairs = here[least].astype(np.int32), there[least].astype(np.int32)
        return csr_array((seconds[least] + _NEARLY_NOTHING, pairs), (count, count))

    def _by_place(self, place: NDArray[np.integer], *columns: ArrayLike) -> list[list[Any]]:
        """Rows of columns that are in order of place."""
        rows = [*zip(*(np.asarray(column).tolist() for column in columns), strict=True)]
        cuts = np.searchsorted(place, np.arange(len(self.lat) + 1)).tolist()
        return [rows[first:after] for first, after in pairwise(cuts)]


class Access(NamedTuple):
    """What R riders can use besides the fleet."""

    ways: Ways
    # [R, 2, 2] the latitude and longitude of each one's two ends. NaN where an end is its stop.
    points: NDArray[np.float64] | None = None
    # [R, 2] as `fleet_parts` gives them, if the planner is not to go by the requests' own stops.
    parts: NDArray[np.int32] | None = None

    def of(self, riders: Any) -> "Access":
        """For some of the riders."""
        return Access(self.ways, *(None if of is None else of[riders] for of in self[1:]))
