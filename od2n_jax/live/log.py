"""How far a dispatcher's caller has been told of the bookings."""

from dataclasses import dataclass, field

from od2n_jax.network.rules import UNLIMITED

BEFORE_ANYTHING_S = -UNLIMITED


@dataclass
class Log:
    """Rows and riders go by their numbers in the bookings."""

    keep_s: int = UNLIMITED  # how long a row or a rider is kept once it is over
    clock_s: int = BEFORE_ANYTHING_S
    told_s: int = BEFORE_ANYTHING_S  # every wait that ran out before this has been reported
    dropped_s: int = BEFORE_ANYTHING_S  # what was over before this has been handed over
    rows_told: int = 0
    cancelled: dict[int, int] = field(default_factory=dict)  # rider: when
