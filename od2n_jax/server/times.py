"""The dispatcher's seconds, which never jump, as moments on the wall."""

import datetime as dt
import math
from typing import NamedTuple
from zoneinfo import ZoneInfo


class Calendar(NamedTuple):
    """Of one service."""

    zone: ZoneInfo
    zero_s: int  # the Unix time of the dispatcher's second 0

    def moment(self, time_s: int) -> dt.datetime:
        """With the offset that the zone has then."""
        return dt.datetime.fromtimestamp(self.zero_s + time_s, self.zone)

    def seconds(self, moment: dt.datetime) -> int:
        return math.floor(moment.timestamp()) - self.zero_s

    def midnight_s(self, date: dt.date) -> int:
        """When a date begins."""
        return self.seconds(dt.datetime.combine(date, dt.time(), self.zone))
