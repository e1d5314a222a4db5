"""What a dispatcher's caller has said, and how far it has been told of the bookings."""

from dataclasses import dataclass, field
from typing import Any, Self

from od2n_jax.network.disruptions import Event, Report
from od2n_jax.network.rules import UNLIMITED

BEFORE_ANYTHING_S = -UNLIMITED


@dataclass
class Log:
    """Rows, riders and shifts go by their numbers at the desk."""

    keep_s: int = UNLIMITED  # how long a row, a rider or a report is kept once it is over
    clock_s: int = BEFORE_ANYTHING_S
    told_s: int = BEFORE_ANYTHING_S  # every wait that ran out before this has been reported
    dropped_s: int = BEFORE_ANYTHING_S  # what was over before this has been handed over
    rows_told: int = 0
    cancelled: dict[int, int] = field(default_factory=dict)  # rider: when, also of no-shows
    names: dict[int, str] = field(default_factory=dict)  # rider: the caller's own id
    affected: set[int] = field(default_factory=set)  # by reports, since the last update
    overdue: set[int] = field(default_factory=set)  # still pending, though their wait has run out
    # By the caller's own id, or else by themselves.
    reports: dict[str | Report, Report] = field(default_factory=dict)
    shifts_told_s: dict[int, int] = field(default_factory=dict)  # when each was last changed

    def stored(self) -> dict[str, Any]:
        """As JSON, but for `cancelled`."""
        named = [(key if isinstance(key, str) else None, *of) for key, of in self.reports.items()]
        lists = {name: sorted(vars(self)[name]) for name in ("affected", "overdue")}
        lists |= {name: [*vars(self)[name].items()] for name in ("names", "shifts_told_s")}
        numbers = {name: of for name, of in vars(self).items() if isinstance(of, int)}
        return numbers | lists | {"reports": named}

    @classmethod
    def restored(cls, stored: dict[str, Any], cancelled: dict[int, int]) -> Self:
        """Before version 7 there were only the numbers."""
        log = cls(cancelled=cancelled)
        vars(log).update({name: of for name, of in stored.items() if isinstance(of, int)})
        for name in ("names", "affected", "overdue", "shifts_told_s"):
            vars(log)[name].update(stored.get(name, ()))
        for name, time_s, event, *rest in stored.get("reports", ()):
            report = Report(time_s, Event(event), *rest)
            log.reports[name or report] = report
        return log
