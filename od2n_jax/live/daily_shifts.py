"""The shifts of a service that never ends, which come round every day."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.fleet.roster import Roster
from od2n_jax.inputs.reading import quoted
from od2n_jax.network.fleet import Fleet
from od2n_jax.network.rules import HOLD_S
from od2n_jax.planners.service import Service
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.fleet import fleet_on
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation.driver import NewShifts


def on_first_shifts(
    service: Service, roster: Roster, settings: Settings
) -> tuple[Service, tuple[str, ...], NDArray[np.int32]]:
    """The service with each shift's first turn, and of each shift its vehicle and full length."""
    _check_they_come_round(roster, service.lead_s)
    shifts = [shift for shift in roster.shifts if shift.end_s - shift.start_s >= HOLD_S]
    start_s, end_s = np.array([(s.start_s, s.end_s) for s in shifts], np.int32).T
    length_s, earliest_end_s = end_s - start_s, service.start_s + HOLD_S
    end_s = earliest_end_s + (end_s - earliest_end_s) % DAY_S
    start_s = np.maximum(end_s - length_s, service.start_s)
    # From the whole shifts, since a first turn that is cut short must not set every day's range.
    whole = fleet_on(shifts, service.substrate, settings)
    first = replace(whole, start_s=start_s.astype(np.int32), end_s=end_s.astype(np.int32))
    return service._replace(fleet=first), tuple(shift.vehicle_id for shift in shifts), length_s


def come_round(fleet: Fleet, length_s: NDArray[np.int32]) -> NewShifts:
    """The next turn of the shifts that end first."""
    over_s = int(fleet.end_s.min())
    over = fleet.end_s == over_s
    end_s = np.where(over, over_s + DAY_S, fleet.end_s)
    start_s = np.where(over, end_s - length_s, fleet.start_s)
    return NewShifts(over_s, replace(fleet, start_s=start_s, end_s=end_s))


def _check_they_come_round(roster: Roster, lead_s: int) -> None:
    for shift in roster.shifts:
        if shift.end_s - shift.start_s + lead_s > DAY_S:
            raise InputError(
                f"{roster.label}, row {shift.row}: with end=None a shift comes round every day, "
                f"and this one would not be over {lead_s / 60:g} min before it starts again, when "
                "its first leg is due. Split it into two rows, or give a shorter notice."
            )
    for one, other in combinations(roster.shifts, 2):
        after_s = (other.start_s - one.start_s) % DAY_S
        fits = one.end_s - one.start_s <= after_s <= DAY_S - (other.end_s - other.start_s)
        if one.vehicle_id == other.vehicle_id and not fits:
            raise InputError(
                f"{roster.label}, rows {one.row} and {other.row}: with end=None shifts come round "
                f"every day, and those of vehicle {quoted(one.vehicle_id)} then overlap. Give one "
                "day's shifts, and end each by the time the next starts."
            )
