"""The quickest drives between stops along the streets, and their courses."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.roads.streets.extract import TurnRelation
from od2n_jax.inputs.roads.streets.junctions import (
    LAST_RESORT,
    MILLISECOND,
    NO_LINK,
    as_graph,
    links_of,
)
from od2n_jax.inputs.roads.streets.snapping import FAR_M, Snapped
from od2n_jax.inputs.roads.streets.turns import Bans
from od2n_jax.network.segments import Places, metres_apart

_GAP_KMH = 15
_CELLS_AT_ONCE = 5 * 10**6  # of Dijkstra's table, at 13 bytes each


class _Searched(NamedTuple):
    weight: NDArray[np.float64]  # [V, V]
    used: NDArray[np.bool_]  # by link, whether some drive takes it


class StreetNetwork:
    """The states of `Moves`, then one from which each stop is left, and one at which it is reached.

    So no drive changes carriageway by way of a stop that lies between two.
    """

    def __init__(
        self, snapped: Snapped, places: Places, turns: Sequence[tuple[TurnRelation, str]]
    ) -> None:
        self.snapped, self.points, self.places = snapped, snapped.points, places
        self._gap_m = np.where(snapped.gap_m > FAR_M, snapped.gap_m, 0)
        self._links, nodes = links_of(snapped)
        bans = Bans(self.points, self._links, nodes)
        self.broken_turns = [turn for turn in turns if not bans.add(*turn)]
        moves = bans.moves()
        self._junction = moves.junction
        self._spot = np.zeros(len(nodes), np.intp)  # [J] a point of each junction
        at_junctions = np.flatnonzero(np.isin(self.points.node, nodes))
        self._spot[np.searchsorted(nodes, self.points.node[at_junctions])] = at_junctions

        self._leaves = len(moves.junction) + np.arange(len(places))
        self._reaches = self._leaves + len(places)
        calls = np.searchsorted(nodes, snapped.node)
        states = np.flatnonzero(np.isin(moves.junction, calls))
        state, call = np.nonzero(moves.junction[states, None] == calls)
        tail = np.concatenate([moves.tail, self._leaves[snapped.stop], states[state]])
        head = np.concatenate([moves.head, calls, self._reaches[snapped.stop[call]]])
        # A sparse graph takes a zero for no edge, so each end of a drive weighs one.
        weight = np.pad(moves.weight, (0, len(tail) - len(moves.tail)), constant_values=1)
        self._size = int(self._reaches[-1]) + 1
        self._graph, kept = as_graph(tail, head, weight, self._size)
        self._keys = tail[kept] * self._size + head[kept]
        self._link = np.append(moves.link, [NO_LINK])[kept.clip(max=len(moves.link))]

    @cached_property
    def drives(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """[V, V] seconds and kilometres of the quickest way from row to column.

        The seconds are infinite where there is no way, and the kilometres those of a straight line.
        """
        weight, far = self._searched.weight, self.snapped.out_of_reach
        has_way = np.isfinite(weight) & ~far & ~far[:, None]
        millis, decimetres = np.divmod(
            (np.where(has_way, weight, 2) - 2) % LAST_RESORT, MILLISECOND
        )
        gap_m = self._gap_m[:, None] + self._gap_m
        np.fill_diagonal(gap_m, 0)
        np.fill_diagonal(has_way, True)
        straight_m = metres_apart(self.places[:, None], self.places)
        return (
            np.where(has_way, millis / 1000 + gap_m / _GAP_KMH * 3.6, np.inf),
            np.where(has_way, decimetres / 10 + gap_m, straight_m) / 1000,
        )

    @property
    def last_resorts(self) -> NDArray[np.bool_]:
        """[V, V] whether a drive enters a private road, passes a private gate or turns round."""
        return (self._searched.weight >= LAST_RESORT) & np.isfinite(self.drives[0])

    @cached_property
    def driven(self) -> NDArray[np.bool_]:
        """[P] whether some drive between two stops passes each point."""
        first, last = np.sort(self._links.ends[self._searched.used]).T
        count = len(self.points.node) + 1
        begun = np.bincount(first, minlength=count) - np.bincount(last + 1, minlength=count)
        return np.cumsum(begun)[:-1] > 0

    def courses(self, goals: Mapping[int, Sequence[int]]) -> Iterator[tuple[int, int, Places]]:
        """For each stop and each of its goals, the way's [n, 2] longitudes and latitudes."""
        for origins, _, trees in self._searches(np.array([*goals], np.intp)):
            for origin, before in zip(origins.tolist(), trees, strict=True):
                for goal in goals[origin]:
                    yield origin, goal, self._course(origin, goal, before)

    def _course(self, origin: int, goal: int, before: NDArray[np.int32]) -> Places:
        backwards = [before[self._reaches[goal]]]
        while before[backwards[-1]] != self._leaves[origin]:
            backwards.append(before[backwards[-1]])
        way = np.array(backwards[::-1], np.int64)
        links = self._links.ends[self._link_of(way[:-1], way[1:])]
        passed = [np.arange(start, end, np.sign(end - start)) for start, end in links]
        end = self._spot[self._junction[way[-1:]]]
        points = np.concatenate([*(passed or [end]), end])
        first, last = (self.places[[stop] if self._gap_m[stop] else []] for stop in (origin, goal))
        return np.concatenate([first, self.points.place[points], last])

    @cached_property
    def _searched(self) -> _Searched:
        weights, used = [], np.zeros(len(self._links.tail) + 1, bool)
        within = np.flatnonzero(~self.snapped.out_of_reach)
        for origins, found, before in self._searches(np.arange(len(self.places))):
            weights.append(found[:, self._reaches])
            seen = np.zeros(before.shape, bool)
            row, goal = np.nonzero(np.isin(origins, within)[:, None] & (origins[:, None] != within))
            state = self._reaches[within[goal]]
            while len(row):
                seen[row, state] = True
                state = before[row, state]
                onward = (state >= 0) & ~seen[row, state.clip(0)]
                row, state = row[onward], state[onward]
            row, state = np.nonzero(seen & (before >= 0))
            used[self._link_of(before[row, state], state)] = True
        return _Searched(np.concatenate(weights), used[:NO_LINK])

    def _link_of(self, tail: NDArray[Any], head: NDArray[Any]) -> NDArray[np.intp]:
        return self._link[np.searchsorted(self._keys, tail.astype(np.int64) * self._size + head)]

    def _searches(self, origins: NDArray[np.intp]) -> Iterator[tuple[Any, Any, Any]]:
        """A few origins at a time, with the weights and the trees of their ways."""
        from scipy.sparse.csgraph import dijkstra

        size = max(1, _CELLS_AT_ONCE // self._size)
        for start in range(0, len(origins), size):
            some = origins[start : start + size]
            weights, trees = dijkstra(self._graph, True, self._leaves[some], True)
            yield some, weights, trees
