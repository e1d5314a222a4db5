"""OR-Tools on a day that is booked in full: pick-up and delivery, with every request optional.

It needs the `ortools` extra. Times count arrivals, and any standing for a wheelchair. A boarding
is one dwell later.
Nodes: 2 r and 2 r + 1 are the ends of the r-th possible request; then each vehicle's start and end.
"""

from itertools import groupby
from typing import Any

import numpy as np

from od2n_jax.baselines import limits
from od2n_jax.baselines.limits import RiderLimits, RivalDay, WorkingHours
from od2n_jax.baselines.logbook import Logbook
from od2n_jax.baselines.outcome import RivalOutcome
from od2n_jax.baselines.pooling.disrupted import DisruptedFleet
from od2n_jax.baselines.roads import NO_HOME
from od2n_jax.network.rules import UNLIMITED, Rules

MORE_SOLUTIONS = {"low": 20, "default": 100, "high": 1_000}
"""By effort, beyond one for each request, which is about what the first descent takes."""

MOST_REQUESTS = 1_000
"""The solver is given a table over every pair of pick-ups and drop-offs."""

# Ends a search that has no neighbour left to step to, which a count of solutions never would.
_BRANCHES_A_SOLUTION = 50
# These mostly part a pick-up from its drop-off. On a simulated day the search did better without.
_UNUSED_MOVES = (
    "relocate exchange two_opt or_opt lin_kernighan relocate_expensive_chain make_active "
    "make_inactive make_chain_inactive swap_active swap_active_chain exchange_subtrip "
    "shortest_path_swap_active shortest_path_two_opt"
)


def solve_day(day: RivalDay, solutions: int) -> RivalOutcome:
    """The most requests, and then the least driving. It sees every request from the start."""
    service, requests, roads = day[:3]
    needs, duties = limits.rider_limits(day), limits.working_hours(service)
    riders, log = np.flatnonzero(needs.possible), Logbook(day)
    ends = np.column_stack([requests.origin, requests.destination])[riders].ravel()
    stop = np.concatenate([ends, np.column_stack([service.depots, duties.home]).ravel()])
    needs, dwell_s = RiderLimits._make(of[riders] for of in needs), service.rules.dwell_s
    routes = _solve(day, stop, needs, duties, solutions) if len(riders) else []
    note = (
        f"OR-Tools with the whole day known, to {solutions:,} solutions of guided local search; it "
        "serves the most requests with the least driving, and does not weigh riders' time"
    )
    if day.mishaps:
        return _mended(day, riders, routes, note)
    for vehicle, route in enumerate(routes):
        depart_s = int(duties.start_s[vehicle])
        for here, group in groupby(route, lambda call: int(stop[call[0]])):
            arrive_s = depart_s - dwell_s + int(roads.drive_s[log.at[vehicle], here])
            log.drive(vehicle, here, depart_s)
            nodes, times_s = np.array(list(group)).T
            boarding, depart_s = riders[nodes[nodes % 2 == 0] // 2], int(times_s[-1]) + dwell_s
            log.arrive_s[riders[nodes[nodes % 2 == 1] // 2]] = arrive_s
            log.vehicle[boarding], log.board_s[boarding] = vehicle, depart_s
    log.drive_home()
    return log.outcome(note)


def _mended(
    day: RivalDay, riders: np.ndarray, routes: list[list[tuple[int, int]]], note: str
) -> RivalOutcome:
    """Nobody boards sooner than planned, since a wait on board might spoil a ride."""
    fleet = DisruptedFleet(day)
    for vehicle, route in enumerate(routes):
        node, time_s = np.array(route, int).reshape(-1, 2).T
        rider, boards = riders[node // 2], node % 2 == 0
        fleet.riders.needs.earliest_s[rider[boards]] = time_s[boards] + day.service.rules.dwell_s
        fleet.assign(vehicle, 2 * rider + node % 2)
    return fleet.finish(f"{note}; its routes are mended by insertion when things go wrong")


def _solve(
    day: RivalDay, stop: np.ndarray, needs: RiderLimits, duties: WorkingHours, solutions: int
) -> list[list[tuple[int, int]]]:
    """Each vehicle's nodes between its start and its end, with their times."""
    from ortools.constraint_solver import pywrapcp
    from ortools.constraint_solver import routing_enums_pb2 as enums

    fleet, calls, rules = len(duties.home), 2 * len(needs.places), day.service.rules
    starts, ends = (list(range(calls + end, len(stop), 2)) for end in (0, 1))
    manager = pywrapcp.RoutingIndexManager(len(stop), fleet, starts, ends)
    model = pywrapcp.RoutingModel(manager)
    drive_s = np.where(stop == NO_HOME, 0, day.roads.drive_s[stop[:, None], stop])
    metres = np.where(stop == NO_HOME, 0, np.ceil(1000 * day.roads.km[stop[:, None], stop]))
    metres = metres.clip(max=UNLIMITED).astype(int)
    costs = metres if day.service.terms.thrifty else drive_s
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix(costs.tolist()))
    took_s = drive_s + np.pad(needs.stand_s.repeat(2), (0, 2 * fleet))
    timing = _add_timing(model, model.RegisterTransitMatrix(took_s.tolist()), needs, duties, rules)
    clock, rides_s = timing.CumulVar, (rules.dwell_s + needs.limit_s + needs.stand_s).tolist()
    for kind in np.flatnonzero(needs.places.any(0)):
        boarding = np.pad(np.outer(needs.places[:, kind], [1, -1]).ravel(), (0, 2 * fleet))
        people, room = model.RegisterUnaryTransitVector(boarding.tolist()), duties.places[:, kind]
        model.AddDimensionWithVehicleCapacity(people, 0, room.tolist(), True, f"places {kind}")
    if (ranges_m := day.service.fleet.range_m).min() < UNLIMITED:
        driven = model.RegisterTransitMatrix(metres.tolist())
        model.AddDimensionWithVehicleCapacity(driven, 0, ranges_m.tolist(), True, "range")

    # Nodes that precede every start and end keep their numbers as the model's indices.
    solver, worth = model.solver(), 10 * int(costs[costs < UNLIMITED].max())
    for rider, ride_s in enumerate(rides_s):
        pick = 2 * rider
        model.AddPickupAndDelivery(pick, pick + 1)
        solver.Add(model.VehicleVar(pick) == model.VehicleVar(pick + 1))
        solver.Add(clock(pick) <= clock(pick + 1))
        solver.Add(clock(pick + 1) <= clock(pick) + ride_s)
        # The same limit again, in the form that lets the search pass over moves that break it.
        timing.AddNodePrecedence(pick + 1, pick, -ride_s)
        model.AddDisjunction([pick], worth)
        model.AddDisjunction([pick + 1], worth)
        # Who boards waits until the stop is left. So there, the most pressed gets on last of all.
        may_follow = np.outer(needs.latest_s <= needs.latest_s[rider], [True, False]).ravel()
        barred = np.flatnonzero((stop[:calls] == stop[pick]) & ~may_follow)
        model.NextVar(pick).RemoveValues(barred.tolist())

    search = pywrapcp.DefaultRoutingSearchParameters()
    search.first_solution_strategy = enums.FirstSolutionStrategy.PARALLEL_CHEAPEST_INSERTION
    search.local_search_metaheuristic = enums.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    for move in _UNUSED_MOVES.split():
        setattr(search.local_search_operators, f"use_{move}", pywrapcp.BOOL_FALSE)
    search.solution_limit = solutions
    search.lns_time_limit.seconds = 3600  # by default, the clock would bear on the result
    model.AddSearchMonitor(solver.BranchesLimit(_BRANCHES_A_SOLUTION * solutions * len(stop)))
    found = model.SolveWithParameters(search)
    routes: list[list[tuple[int, int]]] = [[] for _ in range(fleet)]
    for vehicle, route in enumerate(routes if found else ()):
        node = model.Start(vehicle)
        while not model.IsEnd(node := found.Value(model.NextVar(node))):
            route.append((node, found.Min(clock(node))))
    return routes


def _add_timing(
    model: Any, driving: int, needs: RiderLimits, duties: WorkingHours, rules: Rules
) -> Any:
    """The dimension of time, with the bounds of every node."""
    dwell_s = rules.dwell_s
    last_s = int(needs.latest_s.max()) + rules.max_ride_s + int(needs.stand_s.max())
    last_s = max(last_s, int(duties.end_s[duties.home != NO_HOME].max(initial=0)))
    model.AddDimension(driving, last_s, last_s, False, "time")
    timing = model.GetDimensionOrDie("time")
    clock = timing.CumulVar
    drop_by_s = np.minimum(needs.latest_s + needs.limit_s, needs.due_s) + needs.stand_s
    columns = needs.earliest_s, needs.latest_s, needs.earliest_s + needs.ride_s, drop_by_s
    for rider, (first_s, latest_s, *drop_s) in enumerate(np.column_stack(columns).tolist()):
        clock(2 * rider).SetRange(first_s - dwell_s, latest_s - dwell_s)
        clock(2 * rider + 1).SetRange(*drop_s)
    for vehicle, (start_s, end_s) in enumerate(np.column_stack(duties[:2]).tolist()):
        clock(model.Start(vehicle)).SetMin(start_s - dwell_s)
        clock(model.End(vehicle)).SetMax(max(start_s, end_s))
    return timing
