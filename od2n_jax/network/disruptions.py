"""What goes wrong on a day. No planner is given this: it learns of each thing from a report."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.traffic import MILLION

EVERY_VEHICLE = ANY_STOP = -1
OVERDUE_S = 20  # how much longer a vehicle that is overdue is taken to need
_PROMISE_MARGIN = 0.3  # the share of a window that is kept for delays

# Keep these independent of whatever else is drawn from the same seed.
_DRIVE_STREAM, _ABSENCE_STREAM = 0xDE1A7, 0xAB5E7
_DRIVES_AT_ONCE = 256


class Event(IntEnum):
    """Files spell the names in lower case."""

    LATE = 0  # the vehicle loses some time, on top of any that it has lost
    BREAKDOWN = 1
    BACK = 2
    ARRIVED = 3
    DEPARTED = 4
    NO_SHOW = 5


class Report(NamedTuple):
    """Something that has happened."""

    time_s: int
    event: Event
    who: int  # the vehicle, as `vehicle_of` numbers it, or the rider who did not show
    detail: int = 0  # the seconds that a late vehicle loses, or the stop of its call


class Disruptions(NamedTuple):
    """Of a fleet of F shifts. By default nothing goes wrong but what a live caller reports."""

    vehicle_of: NDArray[np.int32]  # [F] the first shift of the same vehicle
    events: tuple[Report, ...] = ()  # in order of time. Each names a vehicle or EVERY_VEHICLE
    variation: float = 0.0  # the standard deviation of a drive, as a share of its usual time
    slack_percent: float = 0.0  # by which the timetable's drives are longer than the usual ones
    no_shows: float = 0.0  # the share of riders
    seed: int = 0
    grace_s: int = 300  # by which a rider who is served may miss each limit

    def absent(self, riders: int) -> NDArray[np.bool_]:
        """[R] whether each would not turn up. It does not depend on how many ask later."""
        return np.random.default_rng([_ABSENCE_STREAM, self.seed]).random(riders) < self.no_shows


class RandomDrives:
    """How long drives really take. A shift's nth has the same luck under every planner."""

    def __init__(self, disruptions: Disruptions) -> None:
        self._of = disruptions
        self._factors: dict[tuple[int, int], list[float]] = {}

    def taken_s(self, shift: int, number: int, allowed_s: int) -> int:
        """Of the drive that follows so many others, and for which a timetable allows a time."""
        if not self._of.variation:
            return allowed_s
        block, at = divmod(number, _DRIVES_AT_ONCE)
        if (shift, block) not in self._factors:
            rng = np.random.default_rng([_DRIVE_STREAM, self._of.seed, shift, block])
            normal = rng.standard_normal(_DRIVES_AT_ONCE)
            self._factors[shift, block] = lognormal(normal, self._of.variation).tolist()
        usual_s = without_slack_s(allowed_s, self._of.slack_percent)
        return max(round(usual_s * self._factors[shift, block][at]), 1)


def out_of_order_s(events: Iterable[Report]) -> Iterator[tuple[int, int]]:
    """From and until when one vehicle is broken down, by its events in order of time."""
    since_s = None
    for time_s, event, *_ in (*events, Report(UNLIMITED, Event.BACK, 0)):
        if event == Event.BREAKDOWN and since_s is None:
            since_s = time_s
        elif event == Event.BACK and since_s is not None:
            yield since_s, time_s
            since_s = None


def lognormal(normal: Any, variation: Any) -> Any:
    """Factors of mean 1 and standard deviation `variation`, from NumPy's or JAX's normal draws."""
    xp = normal.__array_namespace__()
    variance = xp.log1p(variation**2)
    return xp.exp(xp.sqrt(variance) * normal - variance / 2)


def without_slack_s(allowed_s: Any, slack_percent: float) -> Any:
    """Slack rounds up by less than a second, so rounding down gives back the time it padded."""
    return allowed_s * MILLION // round(MILLION * (1 + slack_percent / 100))


def latest_boarding_s(planned_s: int, until_s: int, promise_s: int) -> int:
    """To which a dispatcher may put off a rider whose promised window ends at `until_s`."""
    return max(planned_s, until_s - round(_PROMISE_MARGIN * promise_s))
