"""A day's requests with all that goes with each, which adding or dropping some keeps in step."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Requests, Wishes, plain_wishes


class Asked(NamedTuple):
    """R requests in order of time."""

    requests: Requests
    wishes: Wishes | None
    points: NDArray[np.float64] | None  # as in an `Access`
    names: list[str]
    drawn: NDArray[np.bool_]  # [R] whether each is simulated
    homes: list[str | None] | None = None  # the file's column `home`

    def at(self, index: NDArray[np.intp]) -> "Asked":
        return Asked(
            Requests(*(column[index] for column in self.requests)),
            self.wishes and Wishes(*(column[index] for column in self.wishes)),
            None if self.points is None else self.points[index],
            [self.names[number] for number in index.tolist()],
            self.drawn[index],
            self.homes and [self.homes[number] for number in index.tolist()],
        )

    def with_surge(self, extra: Requests) -> "Asked":
        count, wishes, points = len(extra.time_s), self.wishes, self.points
        both = Asked(
            Requests(*_joined(self.requests, extra)),
            wishes and Wishes(*_joined(wishes, plain_wishes(extra))),
            None if points is None else np.concatenate([points, np.full((count, 2, 2), np.nan)]),
            [*self.names, *(f"surge-{number + 1}" for number in range(count))],
            np.append(self.drawn, np.ones(count, bool)),
            self.homes and [*self.homes, *[None] * count],
        )
        return both.at(np.argsort(both.requests.time_s, kind="stable"))


def numbered(count: int) -> list[str]:
    """Names for requests that have none."""
    return [*map(str, range(1, count + 1))]


def _joined(these: Any, those: Any) -> np.ndarray:
    return np.concatenate([these, those], axis=1)
