"""How long a feed says that a change from one of its trips to another takes."""

from collections import defaultdict
from functools import lru_cache
from itertools import product

from od2n_jax.network.lines import ANY_TRIP, Lines

_PAIRS_KEPT = 2**16

RuledCall = tuple[int, ...]
"""A stop of the lines, and then each name by which a rule there knows the trip that calls."""

Arrival = tuple[int, int]
"""When a row arrives, and its number."""


class ChangeRules:
    """The rules of `Lines.changes`, by the fixed rows of `ways`."""

    def __init__(self, lines: Lines) -> None:
        rules = lines.changes.tolist()
        binding = {(off, on) for off, on, _, _, least_s in rules if least_s > 0}
        self._rules: dict[tuple[int, ...], tuple[int, int]] = {}  # each with its rank
        named: list[defaultdict[int, set[int]]] = [defaultdict(set), defaultdict(set)]
        for rank, (off, on, arriving, leaving, least_s) in enumerate(rules):
            if (off, on) in binding:
                self._rules.setdefault((off, on, arriving, leaving), (rank, least_s))
                named[0][off].add(arriving)
                named[1][on].add(leaving)
        known_as = [(*names, ANY_TRIP) for names in lines.known_as.tolist()]
        calls = [*zip(lines.stop.tolist(), lines.trip.tolist(), strict=True)]
        off_at, on_at = (
            [
                (stop, *filter(of[stop].__contains__, known_as[trip])) if stop in of else None
                for stop, trip in calls
            ]
            for of in named
        )
        self._arriving = [*off_at[1:], None, None]  # a row arrives at the next call
        self.boarding: list[RuledCall | None] = [*on_at, None]
        """By row. Those that are equal are under the same rules, and None is under none."""
        self._least_s = lru_cache(_PAIRS_KEPT)(self._look_up)

    def sift(
        self, arrivals: list[Arrival], on: RuledCall | None, depart_s: int, until_s: int
    ) -> tuple[list[Arrival], list[Arrival]]:
        """Those from which a rider can catch a departure, if there by `until_s`, and the others."""
        caught: list[Arrival] = []
        missed: list[Arrival] = []
        for arrival in arrivals:
            arrive_s, row = arrival
            off = self._arriving[row] if on and row < 0 else None
            in_time = arrive_s <= until_s and not (
                off and arrive_s + self._least_s(off, on) > depart_s
            )
            (caught if in_time else missed).append(arrival)
        return caught, missed

    def _look_up(self, off: RuledCall, on: RuledCall) -> int:
        keys = ((off[0], on[0], *names) for names in product(off[1:], on[1:]))
        return min(filter(None, map(self._rules.get, keys)), default=(0, 0))[1]
