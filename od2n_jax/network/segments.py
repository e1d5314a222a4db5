"""Which straight pieces of ways lie near a place. Places are [.., 2] longitudes and latitudes."""

from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.substrate import EARTH_RADIUS_KM, great_circle_km, on_sphere

Places = NDArray[np.float64]

_METRES_A_DEGREE = 1000 * EARTH_RADIUS_KM * np.pi / 180
_STEP_M, _MOST_STEPS = 40, 2000  # between the points that stand for a segment in the index
_OVER_WATER_M = 1000  # a way on the place's own bank may be this much further
_SURVEY_ERROR_M = 15  # water in a gap that is no wider than this is a fault of the map
_WIDEST_GAP_M = 5000  # in which water is looked for
_AT_ONCE = 256


class KerbGaps(NamedTuple):
    """N straight lines, each from a place to the nearest point of a segment."""

    place: NDArray[np.intp]  # [N]
    segment: NDArray[np.intp]  # [N]
    share: NDArray[np.float64]  # [N] how far along the segment that point is, from 0 to 1
    offset_m: NDArray[np.float64]  # [N, 2] east and north, from the place to that point
    gap_m: NDArray[np.float64]  # [N]
    over_water: NDArray[np.bool_]  # [N]
    cost_m: NDArray[np.float64]  # [N] the gap, and all that speaks against it

    def at(self, index: NDArray[Any]) -> "KerbGaps":
        return KerbGaps._make(column[index] for column in self)

    def ranked(self) -> tuple["KerbGaps", NDArray[np.intp]]:
        """By place and cost, and [N] the row of the best gap of each row's place."""
        ranked = self.at(np.lexsort((self.segment, self.cost_m.round(3), self.place)))
        return ranked, np.searchsorted(ranked.place, ranked.place)


class Segments:
    """[S, 2, 2] ends, indexed by nearness."""

    def __init__(self, ends: Places) -> None:
        self.ends = ends

    def around(self, places: Places, radius_m: Any) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each pair of a place and a segment within its radius, and some that are further."""
        tree, segment_of = self._index
        place, found = flattened(tree.query_ball_point(in_space(places), radius_m + _STEP_M))
        return np.divmod(np.unique(place * len(self.ends) + segment_of[found]), len(self.ends))

    def covered(self, places: Places, radius_m: float) -> NDArray[np.intp]:
        """The segments within a radius of any of the places, and some that are further."""
        from scipy.spatial import KDTree

        tree, segment_of = self._index
        apart_m, _ = KDTree(in_space(places)).query(tree.data, 1, 0, 2, radius_m + _STEP_M)
        return np.unique(segment_of[np.isfinite(apart_m)])

    def nearest_m(self, places: Places) -> NDArray[np.float64]:
        """At least as far as the nearest segment, and less than one step more."""
        return np.asarray(self._index[0].query(in_space(places))[0])

    def crossed(self, starts: Places, ends: Places) -> NDArray[np.bool_]:
        """[N] whether each straight line cuts a segment."""
        cut = np.zeros(len(starts), bool)
        if not len(self.ends):
            return cut
        length_m = metres_apart(starts, ends)
        middle = starts + _turned(ends - starts) / 2
        doubtful = (length_m > _SURVEY_ERROR_M) & (length_m <= _WIDEST_GAP_M)
        doubtful[doubtful] = self.nearest_m(middle[doubtful]) <= length_m[doubtful] / 2 + _STEP_M
        lines = np.flatnonzero(doubtful)
        for first in range(0, len(lines), 8 * _AT_ONCE):
            some = lines[first : first + 8 * _AT_ONCE]
            line, segment = self.around(middle[some], length_m[some] / 2)
            line = some[line]
            goal = _turned(ends[line] - starts[line])
            one, other = (_turned(self.ends[segment, end] - starts[line]) for end in (0, 1))
            astride = (cross(goal, one) > 0) != (cross(goal, other) > 0)
            between = cross(other - one, -one) * cross(other - one, goal - one) < 0
            cut[line[astride & between]] = True
        return cut

    @cached_property
    def _index(self) -> tuple[Any, NDArray[np.intp]]:
        from scipy.spatial import KDTree

        start, end = self.ends[:, 0], self.ends[:, 1]
        steps = np.ceil(metres_apart(start, end) / _STEP_M).clip(1, _MOST_STEPS).astype(np.intp)
        segment = np.repeat(np.arange(len(steps)), steps)
        share = (places_in_runs(steps) + 0.5) / steps[segment]
        points = start[segment] + share[:, None] * _turned(end - start)[segment]
        return KDTree(in_space(points), balanced_tree=False), segment


class Kerbs(NamedTuple):
    """The S segments at which something can stand, and the water that may lie before them."""

    segments: Segments
    line: NDArray[np.integer]  # [S] of the segments that share a number, only the best counts
    aloof_m: NDArray[np.floating]  # [S] it counts as this much further away than it is
    water: Segments

    def gaps(self, places: Places, slack_m: float) -> KerbGaps:
        """Ranked: each place's best gap, and those to other lines that cost little more."""
        found = []
        for first in range(0, len(places), _AT_ONCE):
            some = places[first : first + _AT_ONCE]
            radius_m = self.segments.nearest_m(some) + slack_m
            gaps, best = self._within(some, radius_m)
            needed_m = gaps.cost_m[np.unique(best)] + slack_m
            if (needed_m > radius_m).any():
                gaps, best = self._within(some, np.maximum(needed_m, radius_m))
            gaps = gaps.at(gaps.cost_m <= gaps.cost_m[best] + slack_m)
            lines = gaps.place * 2**32 + self.line[gaps.segment]
            gaps = gaps.at(np.sort(np.unique(lines, return_index=True)[1]))
            found.append(gaps._replace(place=gaps.place + first))
        return KerbGaps._make(map(np.concatenate, zip(*found, strict=True)))

    def _within(self, places: Places, radius_m: Any) -> tuple[KerbGaps, NDArray[np.intp]]:
        place, segment = self.segments.around(places, radius_m)
        here, (start, end) = places[place], self.segments.ends[segment].swapaxes(0, 1)
        scale = flat_scale(here)
        to_start, step = _turned(start - here) * scale, _turned(end - start) * scale
        share = (-(to_start * step).sum(1) / np.maximum((step**2).sum(1), 1e-12)).clip(0, 1)
        offset_m = to_start + share[:, None] * step
        spot = here + offset_m / scale
        gap_m, over_water = metres_apart(here, spot), self.water.crossed(here, spot)
        cost_m = gap_m + self.aloof_m[segment] + _OVER_WATER_M * over_water
        return KerbGaps(place, segment, share, offset_m, gap_m, over_water, cost_m).ranked()


def metres_apart(here: Places, there: Places) -> NDArray[np.float64]:
    """Along the straight line."""
    return 1000 * great_circle_km(here[..., 1], here[..., 0], there[..., 1], there[..., 0])


def in_space(places: Places) -> NDArray[np.float64]:
    """[N, 3] in metres. A chord is never longer than its arc."""
    return 1000 * EARTH_RADIUS_KM * on_sphere(places[:, 1], places[:, 0])


def flat_scale(places: Places) -> NDArray[np.float64]:
    """[N, 2] the metres in a degree east and in a degree north."""
    return _METRES_A_DEGREE * np.cos(np.radians(places[:, 1:]) * (1, 0))


def cross(one: NDArray[np.float64], other: NDArray[np.float64]) -> NDArray[np.float64]:
    """Above zero where the other vector points to the left of the one."""
    return np.asarray(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0])


def flattened(found: Any) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Lists of numbers, as the list that each is in and the number itself."""
    owner = np.repeat(np.arange(len(found)), [*map(len, found)])
    return owner, np.fromiter(chain.from_iterable(found), np.intp, len(owner))


def places_in_runs(sizes: NDArray[np.intp]) -> NDArray[np.intp]:
    """0, 1, 0, 1, 2 for runs of 2 and 3."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def _turned(degrees: Places) -> Places:
    """Differences, the short way round the globe."""
    return degrees - 360 * np.round(degrees / 360)
