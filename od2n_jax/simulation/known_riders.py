"""The riders whom the desk knows, as the arrays that a planner reads."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from od2n_jax.demand.model import expected_requests
from od2n_jax.demand.requests import NEVER_S, Rider
from od2n_jax.network.approaches import Approaches
from od2n_jax.network.graph import NO_WAY_S
from od2n_jax.network.waiting import GROUPS, Needs, Waiting
from od2n_jax.planners.base import KnownRiders
from od2n_jax.planners.service import Service

# Riders who book ahead are spread over the whole horizon, so a pair needs more groups.
_GROUPS_AHEAD = 4
_SIGHT = 2.5  # in ride limits past the next departure, which is beyond any planner's horizon
# However many have booked, others may yet ask, and the forecast steadies the search.
_LEAST_UNHEARD = 0.4


def planned_for(rider: Rider, service: Service) -> Rider:
    """The rider as a planner sees one: ready at some time, and willing to wait from then on.

    One who must arrive by a time is ready when a direct ride would no longer be too early.
    """
    if rider.due_s == NEVER_S:
        return rider
    rules, drive_s = service.rules, int(service.substrate.path_s[rider.origin, rider.destination])
    drive_s = int(service.substrate.taking_s(drive_s, True, rider.due_s - drive_s))
    early_s = min(rules.max_wait_s, rules.max_ride_s) + min(drive_s, rules.max_ride_s)
    return rider._replace(ready_s=max(rider.ready_s, rider.due_s - early_s))


def in_sight_s(service: Service, now_s: int) -> int:
    """Riders who are ready later than this are of no concern yet."""
    return now_s + service.lead_s + round(_SIGHT * service.rules.max_ride_s)


def known_riders_of(
    service: Service,
    riders: Sequence[Rider],
    now_s: int,
    locked: Sequence[int],
    booked_ahead: int = 0,
) -> tuple[Waiting, KnownRiders]:
    """Of the riders to plan for, oldest first. `booked_ahead` are in sight and not yet ready."""
    stops, ahead = len(service.substrate.leg_s), service.terms.ahead
    shape = stops, _GROUPS_AHEAD if ahead else GROUPS, stops
    ready_s, count = np.full(shape, NO_WAY_S, np.int32), np.zeros(shape, np.float32)
    needs: Any = None
    if ahead or service.fleet.rostered:
        needs = Needs(*(np.full(shape, usual, np.int32) for usual in (NEVER_S, 1)))  # type: ignore[arg-type]
    if approaches := service.substrate.approaches:
        riders = [_handed_over(rider, approaches) for rider in riders]
    pairs = defaultdict(list)
    for rider in sorted(riders, key=lambda rider: rider.ready_s):
        pairs[rider.destination, rider.origin].append(rider)
    for (destination, origin), own in pairs.items():
        for number, group in enumerate(_grouped(own, shape[1])):
            cell = destination, number, origin
            ready_s[cell], count[cell] = group[-1].ready_s, len(group)
            if needs:
                needs.due_s[cell] = min(rider.due_s for rider in group)
                needs.party[cell] = max(rider.party for rider in group)

    unheard = 1.0
    if booked_ahead:
        span_s = np.clip([now_s, in_sight_s(service, now_s)], service.start_s, service.end_s)
        expected = expected_requests(service.demand, *span_s)
        unheard = max(1 - booked_ahead / max(expected, 1), _LEAST_UNHEARD)
    held = np.zeros(len(service.depots), np.int32)
    held[: len(locked)] = locked
    known_riders: Any = held, np.float32(unheard), needs
    return Waiting._make((ready_s, count)), KnownRiders._make(known_riders)


def _handed_over(rider: Rider, approaches: Approaches) -> Rider:
    """Bound for the stop at which the fleet is to leave the rider, in time to go on from there."""
    stop = int(approaches.handover[rider.origin, rider.destination])
    if rider.due_s < NEVER_S and stop != rider.destination:
        tails_s = approaches.tail_s[stop :: len(approaches.handover), rider.origin]
        starts_s = approaches.first_s + approaches.step_s * np.arange(len(tails_s))
        in_time = np.flatnonzero(starts_s + tails_s <= rider.due_s)
        rider = rider._replace(due_s=rider.due_s - int(tails_s[in_time.max(initial=0)]))
    return rider._replace(destination=stop)


def _grouped(riders: list[Rider], most: int) -> list[list[Rider]]:
    """Cut riders, who are in order of time, at their longest gaps."""
    if len(riders) <= most:
        return [[rider] for rider in riders]
    gaps_s = np.diff([rider.ready_s for rider in riders])
    cuts = [0, *sorted(np.argsort(-gaps_s, stable=True)[: most - 1] + 1), len(riders)]
    return [riders[first:after] for first, after in pairwise(cuts)]
