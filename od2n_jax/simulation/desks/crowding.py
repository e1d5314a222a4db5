"""Whether a service has few enough riders to fetch each, or must plan for them as a crowd."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.model import expected_requests, is_blank
from od2n_jax.demand.requests import Rider
from od2n_jax.planners.rounds.tuning import share_for_the_fleet
from od2n_jax.planners.service import Service
from od2n_jax.routing.booking import Tables, as_table

# The requests an hour for each vehicle from which changes of vehicle serve more than tours do.
_CROWD = 12
_STEP_S, _STEPS = 600, 3  # riders are counted by the step, and so many steps to either side
_REMEMBERED_S = 7200


class Crowds:
    """It goes by the demand model and by the riders who have asked, whichever has more."""

    def __init__(self, service: Service) -> None:
        self._blank = is_blank(service.demand)
        self._share = max(share_for_the_fleet(service), 0.01)
        self._ready: Counter[int] = Counter()  # by step, the requests
        self._late: Counter[int] = Counter()  # those made too late for a vehicle to be sent
        self._booked: Counter[tuple[int, ...]] = Counter()  # by step and pair, people who booked

    def count(self, rider: Rider, service: Service) -> None:
        """Of a rider as a planner sees one."""
        step, rules = rider.ready_s // _STEP_S, service.rules
        self._ready[step] += 1
        in_hand_s = rider.ready_s - rider.time_s + min(rules.max_wait_s, rules.max_ride_s) // 2
        if in_hand_s < service.lead_s:
            self._late[step] += 1
        if rider.ready_s > rider.time_s:
            self._booked[step, rider.origin, rider.destination] += rider.party

    def is_crowded(self, at_s: int, service: Service) -> bool:
        at_s = min(at_s, service.end_s - 1)
        step, fleet = at_s // _STEP_S, service.fleet
        before, after = (
            sum(self._ready[step + way * k] for k in range(1, _STEPS + 1)) for way in (-1, 1)
        )
        known = max(2 * before, before + after + self._ready[step])
        on_duty = np.sum((fleet.start_s <= at_s + _STEPS * _STEP_S) & (at_s < fleet.end_s))
        # Shifts that come round are not on the fleet's list until the last ones are over.
        vehicles = on_duty or len(fleet.depots)
        most = _CROWD * vehicles / self._share
        return bool(max(known, self._expected(at_s, service)) > most)

    def is_group(self, rider: Rider, service: Service) -> bool:
        """Whether the rider booked ahead, in a party or with others who fill much of a vehicle."""
        step, ends = rider.ready_s // _STEP_S, (rider.origin, rider.destination)
        people = sum(self._booked[step + k, *ends] for k in (-1, 0, 1))
        return rider.ready_s > rider.time_s and (
            rider.party > 1 or 2 * people > service.fleet.seats.max()
        )

    def needs_roaming(self, at_s: int, service: Service) -> bool:
        """Whether riders are likely who can only take legs that were published before they ask."""
        rules, step = service.rules, at_s // _STEP_S
        if service.lead_s <= min(rules.max_wait_s, rules.max_ride_s) // 2:
            return False
        if not service.terms.ahead:
            return True
        expected = self._expected(at_s, service) if at_s < service.end_s else 0
        known = sum(self._ready[step + k] for k in range(-_STEPS, _STEPS + 1))
        lately = any(self._late[step - k] for k in range(_REMEMBERED_S // _STEP_S))
        return lately or expected > max(2 * known, 1)

    def forget(self, now_s: int) -> None:
        first = (now_s - _REMEMBERED_S) // _STEP_S
        self._ready, self._late = (
            Counter({step: n for step, n in of.items() if step >= first})
            for of in (self._ready, self._late)
        )
        self._booked = Counter({at: n for at, n in self._booked.items() if at[0] >= first})

    def stored(self) -> Tables:
        steps = ((step, count, self._late[step]) for step, count in self._ready.items())
        booked = ((*at, people) for at, people in self._booked.items())
        return {"steps": as_table(steps, 3), "groups": as_table(booked, 4)}

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        for step, ready, late in tables["steps"].tolist():
            self._ready[step], self._late[step] = ready, late
        self._booked.update({tuple(at): people for *at, people in tables["groups"].tolist()})

    def _expected(self, at_s: int, service: Service) -> float:
        """Requests an hour, around a time of the window."""
        span_s = at_s - _STEPS * _STEP_S, at_s + _STEPS * _STEP_S
        from_s, until_s = (min(max(of, service.start_s), service.end_s) for of in span_s)
        if self._blank or from_s == until_s:
            return 0.0
        return expected_requests(service.demand, from_s, until_s) * 3600 / (until_s - from_s)
