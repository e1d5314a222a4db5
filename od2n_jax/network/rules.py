"""The service rule and the operating rules, as numbers that can be traced."""

from typing import NamedTuple

UNLIMITED = 2**28
"""Stands for "no limit". Sums of a few such values and a time still fit in int32."""

HOLD_S = 60
"""How long a row from a stop to itself lasts."""

WALK_KMH = 4.3


class Rules(NamedTuple):
    """What makes a journey acceptable. Every limit is inclusive."""

    max_wait_s: int = 1800  # request to first boarding
    max_ride_s: int = 1800  # first boarding to arrival; also the publication lead, the paper's L
    dwell_s: int = 0  # between a vehicle's arrival and its next departure
    transfer_s: int = 0  # needed to change vehicles
    max_transfers: int = UNLIMITED
    seats: int = UNLIMITED
    detour_permille: int = UNLIMITED  # of the direct drive, by which a rider's ride may be longer
    allowance_s: int = 300  # and on top of that
    change_s: int = 0  # what a change of vehicle counts for, when a rider chooses a journey
