"""Turn restrictions, as a graph whose states remember how a junction was reached."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.roads.streets.extract import TurnRelation
from od2n_jax.inputs.roads.streets.junctions import LAST_RESORT, NO_LINK, StreetLinks
from od2n_jax.inputs.roads.streets.points import RoadPoints
from od2n_jax.network.segments import cross, flat_scale, places_in_runs

Course = tuple[int, ...]
"""Links, one after another."""

_DEGREES_LEFT = {"left_turn": 90, "right_turn": -90, "straight_on": 0, "u_turn": 180}
_LONGEST_COURSE = 50


class Moves(NamedTuple):
    """E moves among the states. The first J states are the junctions, with nothing remembered."""

    junction: NDArray[np.intp]  # by state
    tail: NDArray[np.intp]  # [E] states
    head: NDArray[np.intp]  # [E]
    link: NDArray[np.intp]  # [E]
    weight: NDArray[np.float64]  # [E]


class Bans:
    """The courses that no vehicle may drive."""

    def __init__(self, points: RoadPoints, links: StreetLinks, nodes: NDArray[np.int64]) -> None:
        self.courses: set[Course] = set()
        self._points, self._links, self._nodes = points, links, nodes
        self._way = points.way[links.stretch]
        self._by_way = np.argsort(self._way, stable=True)
        self._sorted_ways, self._stretch = self._way[self._by_way], links.stretch
        self._first = np.searchsorted(links.tail, np.arange(len(nodes) + 1))

    def add(self, relation: TurnRelation, restriction: str) -> bool:
        """False if its members do not meet, so that nobody can tell what it bans."""
        sign, _, turn = restriction.partition("_")
        for way in relation.from_ways:
            named = [of for link in self._along(way) for of in self._courses(link, relation, turn)]
            if len(named) > 1 and turn in _DEGREES_LEFT and relation.via_nodes:
                # Ways that run on through the junction leave it to the sign which turn is meant.
                named = [of for of in named if self._is_a(turn, *of)]
            if sign == "no":
                self.courses.update(named)
            else:
                allowed = {of[:size] for of in named for size in range(2, len(of) + 1)}
                others = {(*of[:-1], link) for of in allowed for link in self._exits(of[-2])}
                self.courses.update(others - allowed)
        sides = [self._junctions(ways) for ways in (relation.from_ways, relation.to_ways)]
        via = {*relation.via_nodes} or self._junctions(relation.via_ways)
        return not (via and all(sides)) or all(via & side for side in sides)

    def moves(self) -> Moves:
        """Without bans no vehicle gains by turning round, so nothing needs remembering."""
        links, count, every = self._links, len(self._nodes), np.arange(len(self._links.tail))
        if not self.courses:
            return Moves(np.arange(count), links.tail, links.head, every, links.weight)
        longer = sorted({of[:size] for of in self.courses for size in range(2, len(of))})
        states = {course: count + len(every) + at for at, course in enumerate(longer)}
        came = np.concatenate([np.full(count, NO_LINK), every, [of[-1] for of in longer]])
        came = came.astype(np.intp)
        junction = np.append(np.arange(count), links.head[came[count:]])
        exits = np.diff(self._first)[junction]
        tail = np.repeat(np.arange(len(junction)), exits)
        link = self._first[junction[tail]] + places_in_runs(exits)
        head, first_move = count + link, np.cumsum(exits) - exits
        allowed = np.ones(len(tail), bool)
        for course, state in ({of[:1]: count + of[0] for of in self.courses} | states).items():
            for move, onto in enumerate(self._exits(course[-1]), first_move[state]):
                endings = [(*course[at:], onto) for at in range(len(course))]
                allowed[move] = self.courses.isdisjoint(endings)
                head[move] = next((states[of] for of in endings if of in states), head[move])
        # A bus turns round where the street ends, and not in mid-street to get round a ban.
        turns_round = (tail >= count) & (self._stretch[link] == self._stretch[came[tail]])
        turns_round &= (link != came[tail]) & (exits[tail] > 1)
        weight = links.weight[link] + LAST_RESORT * turns_round
        return Moves(junction, tail[allowed], head[allowed], link[allowed], weight[allowed])

    def _courses(self, first: int, relation: TurnRelation, turn: str) -> Iterator[Course]:
        """From a link, by way of all that is via, onto a way that is the relation's goal."""
        if relation.via_nodes and self._nodes[self._links.head[first]] not in relation.via_nodes:
            return
        via = set(relation.via_ways)
        unfinished: list[Course] = [(first,)]
        while unfinished:
            course = unfinished.pop()
            for link in self._exits(course[-1]):
                way, back = self._way[link], self._stretch[link] == self._stretch[course[-1]]
                if way in via and not back and link not in course:
                    unfinished += [(*course, link)] * (len(course) < _LONGEST_COURSE)
                elif way in relation.to_ways and via.issubset(self._way[[*course]]):
                    along_one_way = not via and way == self._way[first]
                    if not along_one_way or back == (turn == "u_turn"):
                        yield (*course, link)

    def _is_a(self, turn: str, one: int, other: int) -> bool:
        (start, at), (on, end) = self._links.ends[[one, other]]
        place = self._points.place
        steps = place[[at, on + np.sign(end - on)]] - place[[at + np.sign(start - at), on]]
        before, after = steps * flat_scale(place[[at]])
        left = np.degrees(np.arctan2(cross(before, after), before @ after))
        return bool(abs((left - _DEGREES_LEFT[turn] + 180) % 360 - 180) < 70)

    def _exits(self, link: int) -> range:
        junction = self._links.head[link]
        return range(self._first[junction], self._first[junction + 1])

    def _along(self, way: int) -> list[int]:
        first, after = np.searchsorted(self._sorted_ways, [way, way + 1])
        return [*map(int, self._by_way[first:after])]

    def _junctions(self, ways: Sequence[int]) -> set[int]:
        links = [link for way in ways for link in self._along(way)]
        return set(self._points.node[self._links.ends[links]].ravel().tolist())
