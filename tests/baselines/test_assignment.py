"""Trip-vehicle assignment against brute force."""

from itertools import combinations_with_replacement, permutations, product

import numpy as np
import pytest

from od2n_jax.baselines.limits import RiderLimits
from od2n_jax.baselines.pooling.insertion import Costing, Riders, Routes, insert, route_costs
from od2n_jax.baselines.pooling.trips import Caps, choose_trips, feasible_trips
from od2n_jax.baselines.roads import NO_HOME, Roads
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import UNLIMITED, Rules
from tests.oracle import substrate_of

UNCAPPED = Caps(trip_size=2, vehicles_a_request=99, trips_a_vehicle=99, solver_gap=0)
WORTH = 5000


def small_case(seed, count, booked=False):
    rng = np.random.default_rng(seed)
    points, dwell_s = rng.integers(0, 300, (6, 2)), 20 * (seed % 2)
    drive_s = np.abs(points[:, None] - points).sum(2) + (1 + dwell_s) * (1 - np.eye(6, dtype=int))
    rules = Rules(dwell_s=dwell_s, seats=1 + seed % 3)
    ends = np.ravel([rng.choice(6, 2, replace=False) for _ in range(count)])
    latest_s, zero = rng.integers(200, 900, count), np.zeros(count, int)
    earliest_s, due_s, party = zero, zero + NEVER_S, zero + 1
    if booked:
        rules = rules._replace(seats=2 + seed % 3)
        earliest_s, party = rng.integers(0, 1200, count), rng.integers(1, 3, count)
        latest_s += earliest_s
        due_s = np.where(rng.random(count) < 0.4, latest_s + 200, NEVER_S)
    limit_s = rng.integers(400, 700, count)
    needs = zero, earliest_s, earliest_s, latest_s, due_s, party[:, None], zero, limit_s, zero, zero
    needs = RiderLimits._make(map(np.int32, needs))
    riders = Riders(ends.astype(np.int32), needs, np.full(count, -1, np.int32))
    drive_s, ways = drive_s.astype(np.int32), substrate_of(drive_s)
    roads = Roads(drive_s, drive_s, ways.next_stop, drive_s / 200, ways, dwell_s)
    return rng, riders, Costing(roads, rules, 0.3, riders)


def driven_cost(stop, events, riders, costing, home=NO_HOME, end_s=UNLIMITED):
    """Drive a route call by call from time 0. Infinity if it breaks a limit."""
    time_s, driving_s, trips_s, aboard, rules, needs = 0, 0, 0, {}, costing.rules, riders.needs
    for event in events:
        leg_s = costing.roads.drive_s[stop, riders.stop[event]]
        time_s, driving_s = time_s + leg_s, driving_s + leg_s
        stop, rider = riders.stop[event], event // 2
        if event % 2 == 0:
            time_s = max(time_s, needs.earliest_s[rider] - rules.dwell_s)
            aboard[rider] = time_s + rules.dwell_s
            if aboard[rider] > needs.latest_s[rider] or needs.places[[*aboard]].sum() > rules.seats:
                return np.inf
        elif rider not in aboard or time_s - aboard.pop(rider) > needs.limit_s[rider]:
            return np.inf
        elif needs.due_s[rider] == NEVER_S:
            trips_s += time_s - needs.earliest_s[rider]
        elif time_s > needs.due_s[rider]:
            return np.inf
    home_s = 0 if home == NO_HOME else costing.roads.drive_s[stop, home]
    return np.inf if time_s + home_s > end_s else driving_s + home_s + costing.delay * trips_s


def idle(stops, costing, home=NO_HOME, end_s=UNLIMITED):
    stops = np.array(stops, np.int32)
    same = end_s, home, [costing.rules.seats], UNLIMITED
    duty = (np.int32([value] * len(stops)) for value in same)
    return Routes(stops, np.zeros_like(stops), np.full((len(stops), 1), -1, np.int32), *duty)


def insertions(events, rider):
    return [
        [*events[:i], 2 * rider, *events[i:j], 2 * rider + 1, *events[j:]]
        for i, j in combinations_with_replacement(range(len(events) + 1), 2)
    ]


def test_with_bookings_parties_and_a_shift_an_insertion_is_sound_and_nearly_always_the_best():
    best_found, longest = [], 0
    for seed in range(100):
        _, riders, costing = small_case(seed, 7, booked=True)
        shift = seed % 6, 1500 + 10 * seed
        route, events = idle([0], costing, *shift), []
        for rider in range(7):
            before = driven_cost(0, events, riders, costing, *shift)
            best = min(
                driven_cost(0, e, riders, costing, *shift) for e in insertions(events, rider)
            )
            cost, longer = insert(route, np.array([0]), np.array([rider]), costing)
            if best < np.inf:
                best_found.append(cost[0] == pytest.approx(best - before))
            if cost[0] < np.inf:
                route, events = longer, [event for event in longer.events[0] if event >= 0]
                after = driven_cost(0, events, riders, costing, *shift)
                assert after == pytest.approx(before + cost[0])
                assert after == pytest.approx(route_costs(route, costing)[0])
        longest = max(longest, len(events))
    assert longest >= 10 and np.mean(best_found) > 0.97


def test_an_insertion_is_the_cheapest_of_all_that_keep_the_order():
    longest = 0
    for seed in range(60):
        _, riders, costing = small_case(seed, 6)
        route, events = idle([0], costing), []
        for rider in range(6):
            every = insertions(events, rider)
            best = min(driven_cost(0, each, riders, costing) for each in every)
            cost, longer = insert(route, np.array([0]), np.array([rider]), costing)
            assert cost[0] == pytest.approx(best - driven_cost(0, events, riders, costing))
            if best < np.inf:
                route, events = longer, [event for event in longer.events[0] if event >= 0]
                assert driven_cost(0, events, riders, costing) == pytest.approx(best)
        longest = max(longest, len(events))
    assert longest >= 10


@pytest.mark.parametrize("seed", range(18))
def test_a_round_is_the_best_of_all_assignments_of_up_to_two_riders_a_vehicle(seed):
    rng, riders, costing = small_case(seed, 5)
    stops = rng.integers(6, size=2)

    def best_route(stop, group):
        orders = permutations([2 * rider + end for rider in group for end in (0, 1)])
        return min(driven_cost(stop, order, riders, costing) for order in orders)

    totals = []
    for owners in product([None, 0, 1], repeat=5):
        groups = [[r for r in range(5) if owners[r] == vehicle] for vehicle in (0, 1)]
        if max(map(len, groups)) <= 2:
            totals.append(sum(map(best_route, stops, groups)) - WORTH * sum(map(len, groups)))
    trips = feasible_trips(idle(stops, costing), np.arange(5), 0, costing, UNCAPPED)
    chosen = choose_trips(trips, set(), WORTH, UNCAPPED)
    assert sum(trip.cost - WORTH * len(trip.riders) for trip in chosen) == pytest.approx(
        min(totals)
    )
