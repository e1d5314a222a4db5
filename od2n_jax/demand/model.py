"""A demand model: a rate of requests for every pair of stops at every time of day.

At minute m, in hour h, requests from stop o to stop d are made at the rate

    per_s[m] * origin[h, o] * pair[o, d] * destination[h, d]

and every day is the same. A model made from a table of rates has one more factor, for each pair in
each period. Shapes: V stops; M minutes, H hours and T periods in a day.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.runtime.clock import DAY_S

MINUTES = 1440
HOURS = 24

_BLANK_PER_S = 1 / 60
# The chance that a stop, or the whole city, is having a surge that the history cannot foresee.
_SURGE_CHANCE = 0.01


class Doubt(NamedTuple):
    """How far one day may differ from the model: variances of factors whose mean is 1.

    They set how fast the forecast follows the day's requests. With all at zero it ignores them.
    """

    level: NDArray[np.float32]  # []
    origin: NDArray[np.float32]  # [V]
    destination: NDArray[np.float32]  # [V]
    pair: NDArray[np.float32]  # [V, V]
    surge: NDArray[np.float32]  # [] not a variance: the prior chance of a surge


class DemandModel(NamedTuple):
    """A pytree of arrays. In every hour, the product of the three shares sums to 1."""

    per_s: NDArray[np.float32]  # [M] requests per second, over all pairs
    pair: NDArray[np.float32]  # [V, V] origin by destination, zero on the diagonal
    origin: NDArray[np.float32]  # [H, V]
    destination: NDArray[np.float32]  # [H, V]
    doubt: Doubt
    by_period: NDArray[np.float32] | None = None  # [T, V, V], where T is a multiple of H

    @property
    def period_s(self) -> int:
        """For how long the pairs keep their shares."""
        return DAY_S // (HOURS if self.by_period is None else len(self.by_period))

    def shares_at(self, time_s: int) -> NDArray[np.float32]:
        """[V, V] of the requests at a time."""
        hour, period = time_s // 3600 % HOURS, time_s % DAY_S // self.period_s
        shares = np.outer(self.origin[hour], self.destination[hour]) * self.pair
        return shares if self.by_period is None else shares * self.by_period[period]


def make_doubt(
    stops: int,
    level: float,
    origin: float | NDArray[np.floating],
    destination: float | NDArray[np.floating],
    pair: float | NDArray[np.floating],
    surge: float = _SURGE_CHANCE,
) -> Doubt:
    """A `Doubt` with its scalars broadcast, so that all models of V stops have the same shapes."""
    return Doubt(
        level=np.asarray(level, np.float32),
        origin=np.full(stops, origin, np.float32),
        destination=np.full(stops, destination, np.float32),
        pair=np.full((stops, stops), pair, np.float32),
        surge=np.asarray(surge, np.float32),
    )


def separable_model(
    per_s: float | NDArray[np.floating], weight: NDArray[np.floating], doubt: Doubt | None
) -> DemandModel:
    """A total rate, constant or [M], shared out in proportion to one [V, V] matrix all day."""
    stops = len(weight)
    pair = np.array(weight, np.float64)
    np.fill_diagonal(pair, 0)
    return DemandModel(
        per_s=np.full(MINUTES, per_s, np.float32),
        pair=(pair / (pair.sum() or 1)).astype(np.float32),
        origin=np.ones((HOURS, stops), np.float32),
        destination=np.ones((HOURS, stops), np.float32),
        doubt=make_doubt(stops, 0, 0, 0, 0, surge=0) if doubt is None else doubt,
    )


def blank_model(stops: int) -> DemandModel:
    """For a city with no history: a small flat rate, which the day's requests soon outweigh."""
    doubt = make_doubt(stops, level=1.0, origin=1.0, destination=1.0, pair=0.5)
    return separable_model(_BLANK_PER_S, np.ones((stops, stops)), doubt)


def is_blank(model: DemandModel) -> bool:
    """Whether it is a `blank_model`, at any scale. Its rate then says nothing."""
    return bool(model.doubt.level == 1 and np.ptp(model.per_s) == 0)


def model_from_od_matrix(
    trips_per_hour: NDArray[np.floating], adaptive: bool = True
) -> DemandModel:
    """The same [V, V] rates all day. The diagonal is ignored."""
    total = np.sum(trips_per_hour, dtype=float) - np.trace(trips_per_hour, dtype=float)
    doubt = make_doubt(len(trips_per_hour), level=0.05, origin=0.02, destination=0.02, pair=0.05)
    return separable_model(total / 3600, trips_per_hour, doubt if adaptive else None)


def model_from_rates(per_hour: NDArray[np.floating], adaptive: bool = True) -> DemandModel:
    """From [T, V, V] rates, for equal periods of the day from midnight. Diagonals are ignored."""
    per_hour = per_hour * (1 - np.eye(per_hour.shape[1]))
    model, totals = model_from_od_matrix(per_hour.mean(0), adaptive), per_hour.sum((1, 2))
    usual = totals[:, None, None] * model.pair
    return model._replace(
        per_s=np.repeat(totals / 3600, MINUTES // len(totals)).astype(np.float32),
        by_period=(per_hour / np.where(usual > 0, usual, 1)).astype(np.float32),
    )


def scale_model(model: DemandModel, factor: float) -> DemandModel:
    return model._replace(per_s=(model.per_s * factor).astype(np.float32))


def seconds_by_minute(start_s: Any, end_s: Any) -> Any:
    """[M] how many seconds of [start_s, end_s) fall in each minute of the day.

    Works on integers and on traced values alike.
    """
    opens_s = np.arange(0, DAY_S, 60, dtype=np.int32)
    whole_days = end_s // DAY_S - start_s // DAY_S
    before_end = (end_s % DAY_S - opens_s).clip(0, 60)
    before_start = (start_s % DAY_S - opens_s).clip(0, 60)
    return 60 * whole_days + before_end - before_start


def expected_requests(model: DemandModel, start_s: int, end_s: int) -> float:
    """The mean number of requests in [start_s, end_s)."""
    return float(model.per_s.astype(float) @ seconds_by_minute(start_s, end_s))
