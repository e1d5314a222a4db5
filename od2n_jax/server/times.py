"""The dispatcher's seconds, which never jump, as moments on the wall."""

import datetime as dt
import math
import time
from collections.abc import Callable
from typing import NamedTuple
from zoneinfo import ZoneInfo

from od2n_jax.scenario.settings import Settings


class ServiceCalendar(NamedTuple):
    """Of one service."""

    zone: ZoneInfo
    zero_s: int  # the Unix time of the dispatcher's second 0

    @classmethod
    def of(cls, settings: Settings) -> "ServiceCalendar":
        """The seconds count from midnight of the date, on the clock that it has at the start."""
        assert settings.date and settings.timezone
        zone = ZoneInfo(settings.timezone)
        return cls(
            zone, cls(zone, 0).by_the_wall(settings.date, settings.start_s) - settings.start_s
        )

    def moment(self, time_s: int) -> dt.datetime:
        """With the offset that the zone has then."""
        return dt.datetime.fromtimestamp(self.zero_s + time_s, self.zone)

    def seconds(self, moment: dt.datetime) -> int:
        return math.floor(moment.timestamp()) - self.zero_s

    def by_the_wall(self, date: dt.date, time_s: int = 0) -> int:
        """When the wall shows so many seconds since a date's midnight."""
        midnight = dt.datetime.combine(date, dt.time(), self.zone)
        return self.seconds(midnight + dt.timedelta(seconds=time_s))  # which adds by the wall


Clock = Callable[[], float]
"""It gives the Unix time."""


def fast_clock(from_s: float, speed: float) -> Clock:
    began = time.monotonic()
    return lambda: from_s + speed * (time.monotonic() - began)
