"""Who travels from which cell of a population to which, and when.

C cells are pooled into Z zones, so that nothing is ever held for each pair of cells.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.runtime.clock import DAY_S

# The weight of each hour from midnight on. They are typical of a weekday, and not measured.
TO_WORK = (1, 1, 1, 2, 8, 30, 80, 125, 100, 50, 30, 26, 28, 30, 24, 18, 15, 14, 12, 8, 6, 5, 3, 2)
TO_HOME = (5, 2, 1, 1, 1, 2, 4, 6, 8, 10, 14, 22, 28, 28, 32, 50, 85, 115, 85, 45, 28, 22, 16, 9)


class Commuting(NamedTuple):
    """N pairs of zones, and where people live and work within each zone."""

    home: NDArray[np.integer]  # [N]
    work: NDArray[np.integer]  # [N]
    commuters: NDArray[np.float64]  # [N] only their proportions count
    zone: NDArray[np.integer]  # [C]
    people: NDArray[np.float64]  # [C]
    jobs: NDArray[np.float64]  # [C]


class Commutes(NamedTuple):
    """R trips, each drawn independently."""

    time_s: NDArray[np.int64]  # [R]
    homeward: NDArray[np.bool_]  # [R]
    home: NDArray[np.intp]  # [R] a cell
    work: NDArray[np.intp]  # [R]


def draw_commutes(
    model: Commuting, count: int, start_s: int, end_s: int, rng: np.random.Generator
) -> Commutes:
    seconds = np.arange(start_s, end_s)
    middles_s = 3600 * np.arange(24) + 1800
    out, back = (np.interp(seconds, middles_s, way, period=DAY_S) for way in (TO_WORK, TO_HOME))
    at = rng.choice(len(seconds), count, p=(out + back) / (out + back).sum())
    homeward = rng.random(count) < (back / (out + back))[at]
    pair = rng.choice(len(model.home), count, p=model.commuters / model.commuters.sum())
    home = _draw_cells(model.zone, model.people, model.home[pair], rng)
    work = _draw_cells(model.zone, model.jobs, model.work[pair], rng)
    return Commutes(seconds[at], homeward, home, work)


def shares_of_zones(zone: NDArray[np.integer], weight: NDArray[np.float64]) -> NDArray[np.float64]:
    """[C] each cell's share of its zone. The cells of a zone with no weight are all alike."""
    weight = np.where(np.bincount(zone, weight)[zone] > 0, weight, 1)
    return weight / np.bincount(zone, weight)[zone]


def _draw_cells(
    zone: NDArray[np.integer],
    weight: NDArray[np.float64],
    wanted: NDArray[np.integer],
    rng: np.random.Generator,
) -> NDArray[np.intp]:
    """One cell of each wanted zone, in proportion to its weight."""
    shares = shares_of_zones(zone, weight)
    cells = np.flatnonzero(shares)
    cells = cells[np.argsort(zone[cells], stable=True)]
    first, after = (np.searchsorted(zone[cells], wanted, side) for side in ("left", "right"))
    upto = np.cumsum(shares[cells])
    drawn = np.searchsorted(upto, upto[after - 1] - rng.random(len(wanted)))
    return np.asarray(cells[drawn.clip(first, after - 1)])
