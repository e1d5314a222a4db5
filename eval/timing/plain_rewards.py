"""The search's inner loop written twice more, on purpose: in plain NetworkX, and in tuned Numba.

Each gives the reward of the legs that a fleet plans, under the default rule, as `replay` does.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numba
import numpy as np

Leg = tuple[int, int, int, int]
"""from_stop, to_stop, depart_s, arrive_s"""

_NEVER_S = -(2**29)


class Riders(NamedTuple):
    """Whom a leg can serve, and what each is worth. Tables are by destination, then origin."""

    covered: np.ndarray  # [V, V] the latest boarding of a published journey
    per_s: np.ndarray  # [V, V]
    waiting_s: np.ndarray  # [V, 2, V]
    waiting: np.ndarray  # [V, 2, V]
    # int32: the first and last second of the forecast, the wait and ride limits, the fade's start
    times: np.ndarray
    fade: np.ndarray  # float32: level, per_arrival_s, per_request_s, waiting


def networkx_reward(published: Sequence[Leg], planned: Sequence[Leg], riders: Riders) -> float:
    """Search the time-expanded graph backwards from each planned arrival, for one ride limit."""
    first_s, last_s, wait_s, ride_s, since_s = riders.times.tolist()
    level, per_arrival_s, per_request_s, real = riders.fade.tolist()
    backwards, seconds, departures = nx.DiGraph(), defaultdict(set), defaultdict(set)
    for here, there, depart_s, arrive_s in (*published, *planned):
        backwards.add_edge((there, arrive_s), (here, depart_s), weight=arrive_s - depart_s)
        seconds[here].add(depart_s)
        seconds[there].add(arrive_s)
        departures[here].add(depart_s)
    for stop, times in seconds.items():
        for earlier, later in pairwise(sorted(times)):
            backwards.add_edge((stop, later), (stop, earlier), weight=later - earlier)

    def worth(request_s: np.ndarray, arrive_s: int) -> np.ndarray:
        lost = per_arrival_s * (arrive_s - since_s) + per_request_s * (request_s - since_s)
        return np.clip(level - lost, 0, 1)

    covered, total = riders.covered.copy(), 0.0
    for _, stop, _, arrive_s in sorted(planned, key=lambda leg: leg[3]):
        latest = [_NEVER_S] * len(covered)
        reached = nx.single_source_dijkstra_path_length(backwards, (stop, arrive_s), cutoff=ride_s)
        for origin, time_s in reached:
            if time_s > latest[origin] and time_s in departures[origin]:
                latest[origin] = time_s
        until_s = np.maximum(covered[stop], latest)
        after_s = np.maximum(covered[stop], until_s - wait_s - 1)
        low, high = np.clip([after_s, until_s], first_s - 1, last_s)
        total += np.sum(riders.per_s[stop] * (high - low) * worth((low + high) // 2, arrive_s))
        made_s = riders.waiting_s[stop]
        held = (after_s < made_s) & (made_s <= until_s)
        total += real * np.sum(riders.waiting[stop] * worth(made_s, arrive_s), where=held)
        covered[stop] = until_s
    return total


@numba.njit(fastmath=True, error_model="numpy")
def numba_rewards(
    on_board: np.ndarray, at_stop: np.ndarray, calls: np.ndarray, horizon_s: int, riders: Riders
) -> np.ndarray:
    """[B] for the [B, E, 3] calls of vehicle, stop and second, from the given labels."""
    totals = np.zeros(len(calls), np.float32)
    for plan in range(len(calls)):
        aboard, ready, covered = on_board.copy(), at_stop.copy(), riders.covered.copy()
        own, boarded = calls[plan], 0
        for call in range(len(own)):
            vehicle, stop, arrive_s = own[call, 0], own[call, 1], own[call, 2]
            if arrive_s > horizon_s:
                break
            totals[plan] += _alight(aboard[vehicle], ready[stop], covered, stop, arrive_s, riders)
            # Vehicles that arrive in the same second all set down before any takes up.
            while own[call + 1, 2] > arrive_s and boarded <= call:
                label, joining = aboard[own[boarded, 0]], ready[own[boarded, 1]]
                for origin in range(len(label)):
                    label[origin] = joining[origin]
                label[own[boarded, 1]] = arrive_s
                boarded += 1
    return totals


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _alight(
    aboard: np.ndarray,
    ready: np.ndarray,
    covered: np.ndarray,
    stop: int,
    arrive_s: int,
    riders: Riders,
) -> np.float32:
    """Every value is cast back to 32 bits, which doubles the width of the vectorised loop."""
    i32, f32, times, fade = np.int32, np.float32, riders.times, riders.fade
    least_s, last_s, wait_s, since_s = i32(times[0] - 1), times[1], i32(times[2] + 1), times[4]
    in_time_s = i32(arrive_s - times[3])
    level, slope, real = fade[0] - fade[1] * f32(arrive_s - since_s), fade[2], fade[3]
    cover, per_s = covered[stop], riders.per_s[stop]
    made_s, count = riders.waiting_s[stop], riders.waiting[stop]
    total = zero = f32(0)
    for origin in range(len(ready)):
        label, old_s = max(ready[origin], aboard[origin]), cover[origin]
        until_s = max(old_s, label if label >= in_time_s else old_s)
        after_s = max(old_s, i32(until_s - wait_s))
        ready[origin], cover[origin] = label, until_s
        low, high = min(max(after_s, least_s), last_s), min(max(until_s, least_s), last_s)
        worth = level - slope * f32(i32(i32(i32(low + high) >> i32(1)) - since_s))
        total += per_s[origin] * f32(i32(high - low)) * min(max(worth, zero), f32(1))
        for group in range(2):
            time_s = made_s[group, origin]
            worth = min(max(level - slope * f32(i32(time_s - since_s)), zero), f32(1))
            worth *= real * count[group, origin]
            total += worth if (after_s < time_s) & (time_s <= until_s) else zero
    return total
