"""The smallest fleet that reaches a service rate, and the cheapest."""

from collections.abc import Callable
from typing import NamedTuple

from od2n_jax.inputs.reading import counted
from od2n_jax.runtime.errors import InputError


class Rate(NamedTuple):
    """A fleet's mean service rate over some days, and the ends of its 95% interval."""

    mean: float
    low: float
    high: float


class Size(NamedTuple):
    """The smallest fleets whose mean, and whose interval's two ends, reach the target."""

    fleet: int
    perhaps: int  # the top of its interval does
    surely: int | None  # the bottom does; None if that takes more than the most allowed


class OutOfReachError(InputError):
    """The largest fleet allowed falls short of the target."""


def smallest_fleet(rate_of: Callable[[int], Rate], target: float, first: int, most: int) -> Size:
    """Bisect, taking more vehicles to serve no fewer riders. Each fleet is run at most once."""
    tried: dict[int, Rate] = {}

    def least(end: str) -> int | None:
        while True:
            enough = min((n for n, r in tried.items() if getattr(r, end) >= target), default=None)
            short = max((n for n in tried if enough is None or n < enough), default=0)
            if enough == short + 1 or (enough is None and short == most):
                return enough
            fleet = (short + enough) // 2 if enough else min(2 * short or first, most)
            tried[fleet] = rate_of(fleet)

    fleet = least("mean")
    if fleet is None:
        raise OutOfReachError(
            f"{counted(most, 'vehicle serves', 'vehicles serve')} {tried[most].mean:.1%}, short of "
            f"{target:.1%}. Raise --max-fleet, lower --target, or loosen the rule."
        )
    surely = least("low")
    # Seeds can make a larger fleet serve fewer, so the later searches may have found a smaller one.
    perhaps = least("high") or fleet
    return Size(least("mean") or fleet, perhaps, surely)


def climb_while_cheaper(cost_of: Callable[[int], float], fleet: int, most: int) -> None:
    """Try one more vehicle for as long as that lowers the cost, as it can by saving kilometres."""
    while fleet < most and cost_of(fleet + 1) < cost_of(fleet):
        fleet += 1
