"""A caller's changes of shifts, checked, and a dispatcher with room for one more."""

import numbers
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from od2n_jax.inputs import limits
from od2n_jax.inputs.fleet.days import Days
from od2n_jax.inputs.fleet.roster import RosterShift
from od2n_jax.inputs.reading import quoted
from od2n_jax.live.asking import is_a, whole_seconds
from od2n_jax.live.setup import Setup
from od2n_jax.live.snapshot import Snapshot, for_this_form
from od2n_jax.network.fleet import Fleet, in_traffic
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.fleet import fleet_on
from od2n_jax.simulation.day import first_state
from od2n_jax.simulation.desks.reacting import ReactingDesk


class Rota:
    """The shifts as they stand. It changes nothing itself."""

    def __init__(self, setup: Setup, desk: ReactingDesk) -> None:
        if not setup.vehicle_ids:
            raise InputError(
                "This Dispatcher's vehicles are always on duty. Open it with shifts in place of "
                "fleet, or report a breakdown to take a vehicle out of service."
            )
        self._setup, self._service, self._names = setup, desk.service, setup.vehicle_ids
        self._fleet, self._withdrawn = desk.service.fleet, desk.running.withdrawn

    def number(self, shift_id: Any) -> int:
        if not (is_a(shift_id, numbers.Integral) and 0 <= shift_id < len(self._names)):
            raise InputError(
                f"The shift {shift_id!r} is unknown. Give a shift_id from a vehicle's shifts."
            )
        return int(shift_id)

    def wanted(
        self, vehicle_id: Any, depot: int, seats: Any, spaces: Any, range_km: Any
    ) -> tuple[str, Fleet]:
        """The vehicle's id, and a fleet of the one shift, which has no time on duty yet."""
        named = isinstance(vehicle_id, str) or is_a(vehicle_id, numbers.Integral)
        if not (named and (name := str(vehicle_id).strip())):
            raise InputError(f"The vehicle_id is {vehicle_id!r}. Give text that names the vehicle.")
        for role, value, kind, (least, most) in (
            ("seats", seats, numbers.Integral, (1, limits.MAX_SEATS)),
            ("wheelchair_spaces", spaces, numbers.Integral, (0, limits.MAX_SEATS)),
            ("range_km", range_km, numbers.Real, limits.RANGES_KM),
        ):
            if not (value is None or (is_a(value, kind) and least <= value <= most)):
                number = "a number" if kind is numbers.Real else "a whole number"
                raise InputError(f"{role} is {value!r}. Give {number} from {least:g} to {most:,}.")
        service = self._service
        shift = RosterShift(0, name, 0, HOLD_S, depot, seats, spaces, range_km, Days())
        one = fleet_on([shift], service.substrate, self._setup.settings)
        if np.sum(one.home_s < UNLIMITED) < 2:
            raise InputError("No vehicle can drive to that stop_id. Start the shift at another.")
        never_s = np.array([service.start_s], np.int32)
        return name, replace(one, start_s=never_s, end_s=never_s)

    def checked_times_s(
        self, name: str, new: Fleet, start: Any, end: Any, now_s: int
    ) -> tuple[tuple[int, int], int | None]:
        """Of a shift to be added, with the one that it is already or whose place it can take."""
        fleet, times_s = self._fleet, self._times_s(start, end)
        alike = (fleet.depots == new.depots) & (fleet.range_m == new.range_m)
        alike &= (fleet.places == new.places).all(1) & (np.array(self._names) == name)
        for shift in np.flatnonzero(alike).tolist():
            from_s, until_s = self._span_s(shift)
            same = until_s == times_s[1] and (
                from_s == times_s[0] or times_s[0] < from_s <= now_s + 1
            )
            if same and shift not in self._withdrawn:
                return times_s, shift
        self._check(name, None, times_s, now_s)
        # Without an end, a shift's place is used again each day. With one, it keeps its history.
        free = (
            shift
            for shift in sorted(self._withdrawn)
            if alike[shift] and (self._comes_round or fleet.start_s[shift] == fleet.end_s[shift])
        )
        if (place := next(free, None)) is None and len(self._names) >= limits.MAX_VEHICLES:
            raise InputError(f"The limit is {limits.MAX_VEHICLES:,} shifts. Change one instead.")
        return times_s, place

    def changed_times_s(self, shift: int, start: Any, end: Any, now_s: int) -> tuple[int, int]:
        if shift in self._withdrawn:
            raise InputError(f"Shift {shift} was withdrawn. Give it again with add_shift().")
        old_s = self._span_s(shift)
        times_s = self._times_s(
            old_s[0] if start is None else start, old_s[1] if end is None else end
        )
        if times_s[0] > old_s[0] <= now_s:
            raise InputError(f"Shift {shift} began at {old_s[0]} s. Change only its end.")
        if times_s != old_s:
            self._check(self._names[shift], shift, times_s, now_s)
        return times_s

    @property
    def _comes_round(self) -> bool:
        return self._setup.daily_shift_s is not None

    def _span_s(self, shift: int) -> tuple[int, int]:
        """A first turn that began before the service did is as long as the later ones."""
        start_s, end_s = int(self._fleet.start_s[shift]), int(self._fleet.end_s[shift])
        daily_s = self._setup.daily_shift_s
        return start_s if daily_s is None else end_s - int(daily_s[shift]), end_s

    def _times_s(self, start: Any, end: Any) -> tuple[int, int]:
        """Within the timetable's span."""
        service, start_s, end_s = self._service, *map(whole_seconds, ("start", "end"), (start, end))
        if not self._comes_round:
            start_s, end_s = max(start_s, service.start_s), min(end_s, service.last_s)
        if end_s < max(start_s, service.start_s) + HOLD_S:
            raise InputError(
                f"The shift from {start} s to {end} s has less than a minute within the service. "
                "Give seconds since midnight of the first day."
            )
        return start_s, end_s

    def _check(self, name: str, own: int | None, times_s: tuple[int, int], now_s: int) -> None:
        (start_s, end_s), lead_s = times_s, self._service.lead_s
        if end_s <= now_s + 1:
            raise InputError(
                f"The shift would end at {end_s} s, and the clock is at {now_s} s. Give a later "
                "end, or withdraw the shift."
            )
        if self._comes_round and (end_s - start_s + lead_s > DAY_S or end_s > now_s + DAY_S):
            raise InputError(
                "With end=None a shift comes round every day. Give its next turn, which must end "
                f"within 24 hours, and last {lead_s / 60:g} min less than a day at the most."
            )
        for shift, other in enumerate(self._names):
            if other == name and shift != own and shift not in self._withdrawn:
                from_s, until_s = self._span_s(shift)
                days_s = (-DAY_S, 0, DAY_S) if self._comes_round else (0,)
                if any(from_s + by_s < end_s and start_s < until_s + by_s for by_s in days_s):
                    raise InputError(
                        f"Vehicle {quoted(name)} has shift {shift} from {from_s} s to {until_s} s, "
                        "which would overlap. Change that one first."
                    )


def with_one_more(snapshot: Snapshot, name: str, new: Fleet) -> Snapshot:
    """The further shift counts as withdrawn, until it is given its times."""
    setup, old, capacity, books, log = snapshot
    assert books and setup.vehicle_ids
    service, daily_s, shift = setup.service, setup.daily_shift_s, len(setup.vehicle_ids)
    both = (replace(fleet, ways=None) for fleet in (service.fleet, new))
    fleet = in_traffic(jax.tree.map(lambda *of: np.concatenate(of), *both), *service[:2])
    larger = for_this_form(
        setup._replace(
            service=service._replace(fleet=fleet),
            vehicle_ids=(*setup.vehicle_ids, name),
            daily_shift_s=None if daily_s is None else np.append(daily_s, np.int32(0)),
        )
    )
    first = first_state(larger.service, larger.planner, 0)
    memory = larger.planner.with_plans(first.memory, [*setup.planner.plans_in(old.memory), []])
    state = first._replace(memory=memory, seen=old.seen, key=old.key, renewal=old.renewal)
    at_s = max(service.start_s, log.clock_s + 1)
    columns = {"vehicles": [new.depots[0], at_s, 0], "shifts": [at_s, at_s]}
    columns |= {"overtime": [0], "off_duty": [shift]}
    for table, column in columns.items():
        more = np.array(column, np.int32).reshape(*books[table].shape[:-1], 1)
        books[table] = np.concatenate([books[table], more], axis=-1)
    return Snapshot(larger, state, capacity, books, log)
