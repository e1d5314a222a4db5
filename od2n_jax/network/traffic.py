"""Driving times that vary through the day."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.runtime.clock import DAY_S

MILLION = 10**6
LONGEST_SCALED_S = 7 * DAY_S  # up to which `scaled_s` stays within 32 bits


class Traffic(NamedTuple):
    """Factors are whole millionths, so that every device rounds a leg to the same second."""

    # [P] for equal steps of the service date and the day after it. Later days repeat the second.
    millionths: NDArray[np.int32]

    def at(self, time_s: Any, *rows: Any) -> Any:
        """The millionths in force, for NumPy's times or traced ones. `rows` index leading axes."""
        xp = _namespace(time_s, self.millionths)
        time_s = xp.where(time_s < DAY_S, xp.maximum(time_s, 0), DAY_S + time_s % DAY_S)
        step = time_s // (2 * DAY_S // self.millionths.shape[-1])
        return xp.asarray(self.millionths)[(*rows, step)]

    def during(self, from_s: int, until_s: int) -> NDArray[np.int32]:
        """The millionths of each step from one time to another, both included."""
        step_s = 2 * DAY_S // len(self.millionths)
        # Three days from any start hold every factor that is still to come.
        until_s = min(until_s, max(from_s, 0) + 3 * DAY_S)
        return np.asarray(self.at(np.arange(from_s // step_s * step_s, until_s + 1, step_s)))


def make_traffic(times_s: Sequence[int], factors: Sequence[float]) -> Traffic:
    """Each factor holds from its time on. Times rise, and are under 48 hours.

    Before the first, the factor is 1. Unless one is past 24:00, they come round every day.
    """
    times, values = [*times_s], [1.0, *factors]
    if times[-1] < DAY_S:
        times, values = [*times, *(time_s + DAY_S for time_s in times)], [*values, *factors]
    steps_s = np.arange(0, 2 * DAY_S, math.gcd(DAY_S, *times))
    in_force = np.array(values)[np.searchsorted(times, steps_s, side="right")]
    return Traffic(np.round(in_force * MILLION).astype(np.int32))


def scaled_s(usual_s: Any, millionths: Any) -> Any:
    """Times by a factor, rounded up, with no product beyond 32 bits. UNLIMITED stays so."""
    xp = _namespace(usual_s, millionths)
    seconds = xp.where(usual_s < UNLIMITED, usual_s, 0)
    whole, thousandths, rest = millionths // MILLION, millionths // 1000 % 1000, millionths % 1000
    part_s = (seconds * thousandths + (seconds * rest + 999) // 1000 + 999) // 1000
    return xp.where(usual_s < UNLIMITED, seconds * whole + part_s, usual_s)


def _namespace(*arrays: Any) -> Any:
    """JAX's if any array is its own. Asking the arrays spares readers of files its import."""
    own = (each.__array_namespace__() for each in arrays if hasattr(each, "__array_namespace__"))
    return next((xp for xp in own if xp is not np), np)
