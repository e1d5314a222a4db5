"""Designing a set of fixed lines for any objective: greedy construction, then simulated annealing.

A line is a path of distinct stops, which its vehicles drive there and back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.roads import Roads
from od2n_jax.network.rules import UNLIMITED

Line = tuple[int, ...]
Score = Callable[[Sequence[Line]], float]
"""Higher is better, on a scale on which 0.01 is a clear gain."""

# A pair that a line already joins keeps this share of its demand, for the lines still to be built.
_LEFT_OVER = 0.1
_HOTTEST, _COLDEST = 1e-3, 5e-5


@dataclass(frozen=True)
class Designer:
    """Lines on some roads, for some [V, V] demand."""

    roads: Roads
    demand: NDArray[np.floating]
    most_stops: int

    def construct(self, count: int, longest_s: float) -> list[Line]:
        """Start each line from the busiest pair left, and add the stops that gain most a second."""
        drive_s = self.roads.drive_s
        both_ways = (np.maximum(drive_s, drive_s.T) < UNLIMITED) & (drive_s > 0)
        left = np.where(both_ways, self.demand + self.demand.T + 1e-12, 0)
        lines: list[Line] = []
        for _ in range(count):
            worth = np.where(drive_s <= longest_s, left, 1e-6 * left)
            # Ties abound, and an unstable sort breaks them differently on each kind of processor.
            ranked = np.argsort(-worth, axis=None, stable=True)
            seeds = (divmod(int(pair), len(left)) for pair in ranked)
            line = next(filter(None, map(self._joined, seeds)))
            while longer := self._grown(line, left, longest_s):
                line = longer
            left[np.ix_(line, line)] *= _LEFT_OVER
            lines.append(line)
        return lines

    def improve(
        self, lines: Sequence[Line], score: Score, steps: int, rng: np.random.Generator
    ) -> list[Line]:
        """The best lines met in so many random changes."""
        now = best = score(lines), list(lines)
        for heat in np.geomspace(_HOTTEST, _COLDEST, steps):
            changed = next(filter(None, (self._changed(now[1], rng) for _ in range(50))), None)
            if changed and (value := score(changed)) > now[0] + heat * np.log(1 - rng.random()):
                now = value, changed
                best = max(best, now, key=lambda scored: scored[0])
        return best[1]

    def _grown(self, line: Line, left: NDArray[np.floating], longest_s: float) -> Line | None:
        extra_s = self._detours_s(line)
        spare_s = longest_s - self.roads.leg_s[line[:-1], line[1:]].sum()
        gain = np.where(extra_s <= spare_s, left[list(line)].sum(0) / (extra_s + 60), 0)
        for best in np.argsort(-gain, axis=None, stable=True)[:8]:
            place, stop = divmod(int(best), len(left))
            if gain[place, stop] > 0 and (
                grown := self._joined((*line[:place], stop, *line[place:]))
            ):
                return grown
        return None

    def _changed(self, lines: list[Line], rng: np.random.Generator) -> list[Line] | None:
        index, other = rng.integers(len(lines), size=2)
        line, move = lines[index], rng.random()
        i, j = sorted(rng.integers(len(line), size=2))
        new: dict[int, Sequence[int]]
        if move < 0.3:
            new = {index: self._with_a_stop(line, rng)}
        elif move < 0.5:
            cut = rng.choice([0, i, j, len(line) - 1])
            new = {index: line[:cut] + line[cut + 1 :]}
        elif move < 0.8:
            cut = rng.choice([0, i, j, len(line) - 1])
            new = {index: self._with_a_stop(line[:cut] + line[cut + 1 :], rng)}
        elif move < 0.86:
            new = {index: line[:i] + line[i : j + 1][::-1] + line[j + 1 :]}
        else:
            # Two lines swap their tails where they come closest to a stop of the first.
            second = lines[other][:: rng.choice([1, -1])]
            k = int(self.roads.drive_s[line[i], second].argmin())
            new = {index: line[:i] + second[k:], other: second[:k] + line[i:]}
        changed = [self._joined(new[k]) if k in new else old for k, old in enumerate(lines)]
        return None if () in changed or changed == lines else changed

    def _with_a_stop(self, line: Line, rng: np.random.Generator) -> Line:
        """A stop is the likelier the less it adds to the drive."""
        extra_s = self._detours_s(line)
        weight = 1 / (extra_s.min(0) + self.roads.leg_s.min() + 120) ** 3
        if not weight.any():
            return line
        stop = int(rng.choice(len(weight), p=weight / weight.sum()))
        place = int((extra_s[:, stop] * rng.uniform(1, 1.5, len(extra_s))).argmin())
        return (*line[:place], stop, *line[place:])

    def _detours_s(self, line: Line) -> NDArray[np.float64]:
        """[len(line) + 1, V] what each stop adds in each place; infinity for the line's own."""
        to_s, from_s = self.roads.drive_s[list(line)], self.roads.drive_s.T[list(line)]
        inner_s = to_s[:-1] + from_s[1:] - self.roads.drive_s[line[:-1], line[1:]][:, None]
        extra_s = np.vstack([from_s[:1], inner_s, to_s[-1:]]).astype(float)
        extra_s[:, line] = np.inf
        return extra_s

    def _joined(self, stops: Sequence[int]) -> Line:
        """The line through these stops, or () if that is no line."""
        line, drive_s = tuple(through(stops, self.roads)), self.roads.drive_s
        whole = (
            line[-1:] == tuple(stops[-1:]) and 2 <= len(set(line)) == len(line) <= self.most_stops
        )
        return line if whole and drive_s[line[-1], line[0]] < UNLIMITED else ()


def through(stops: Sequence[int], roads: Roads) -> list[int]:
    """Every call of a drive through these stops: by the link between two, or the quickest way."""
    calls = list(stops[:1])
    for here, there in pairwise(stops):
        if roads.drive_s[here, there] >= UNLIMITED:
            break
        calls += [there] if roads.leg_s[here, there] < UNLIMITED else roads.way(here, there)
    return calls
