import jax
import numpy as np

from od2n_jax.demand.days import draw_day
from od2n_jax.network.graph import NO_WAY_S, empty_graph, transition
from od2n_jax.network.rules import Rules
from od2n_jax.planners.simple import Greedy
from od2n_jax.routing.router import route
from od2n_jax.simulation.day import Day, first_state
from od2n_jax.simulation.driver import desk_for, plan_day
from tests import oracle
from tests.simulation.village import DAY, HOUR, PLANNERS, SERVICE, under

publish = jax.jit(transition)


def published(service, stops):
    """The graph and the rows after the vehicles, in turn, head for these stops."""
    graph, rows = empty_graph(service.substrate, service.rules, service.depots, service.start_s), []
    for stop in stops:
        vehicle = int(np.argmin(graph.free_s))
        leaving = int(graph.stop[vehicle]), stop, int(graph.free_s[vehicle])
        graph, window = publish(graph, np.int32(stop), service.substrate, service.rules)
        rows.append([vehicle, *leaving, int(window.arrive_s)])
    return graph, np.array(rows, np.int32)


def corrected(service, requests, graph, rows):
    desk = desk_for(Day(service, requests, 0, Greedy()))
    desk.take_rows(rows)
    return desk.prepare(first_state(service, Greedy(), 0)._replace(graph=graph))[:2]


def test_with_no_full_row_the_graph_keeps_every_journey_still_to_depart():
    service = under(Rules(seats=9, dwell_s=20, transfer_s=90, max_transfers=1))
    graph, rows = published(service, np.random.default_rng(0).integers(6, size=40).tolist())
    rebuilt, _ = corrected(service, oracle.requests_of([]), graph, rows)
    now_s = int(graph.free_s.min()) - service.rules.max_ride_s
    assert now_s > service.start_s
    assert (graph.covered >= now_s).sum() > 5
    np.testing.assert_array_equal(rebuilt.free_s, graph.free_s)
    np.testing.assert_array_equal(rebuilt.stop, graph.stop)
    np.testing.assert_array_equal(*(np.maximum(g.covered, now_s - 1) for g in (rebuilt, graph)))


def test_a_full_row_serves_nobody_else_and_the_rider_left_behind_waits_again():
    service = under(Rules(seats=1), [0])
    graph, rows = published(service, [0, 1, 2])
    asked_s = int(rows[-1, 3]) - service.rules.max_ride_s + 1
    requests = oracle.requests_of([(asked_s, 0, 1), (asked_s + 1, 0, 1)])
    rebuilt, waiting = corrected(service, requests, graph, rows)
    assert (graph.covered[1, 0], rebuilt.covered[1, 0]) == (rows[1, 3], NO_WAY_S)
    assert rebuilt.covered[2, 1] == rows[2, 3]
    assert (waiting.riders.sum(), waiting.time_s[1, :, 0].max()) == (1, asked_s + 1)


def test_bookings_let_no_later_request_change_an_earlier_row():
    service = under(Rules(seats=2))
    early = [r for r in zip(*DAY, strict=True) if r[0] < 11 * HOUR]
    usual, crowded = (
        np.stack(plan_day(service, requests, Greedy(), 0).timetable, axis=1)
        for requests in (DAY, oracle.requests_of(early + [(11 * HOUR, 5, 0)] * 50))
    )
    assert usual.tolist() != crowded.tolist()
    np.testing.assert_array_equal(*(rows[rows[:, 3] <= 11.5 * HOUR] for rows in (usual, crowded)))


def test_the_search_serves_more_for_knowing_of_the_seats():
    blind, planner = SERVICE, PLANNERS["mcts"]()
    aware = under(Rules(seats=4))
    served = np.zeros(2)
    for seed in range(6):
        day = draw_day(aware.demand, seed, aware.start_s, aware.end_s)
        for index, known in enumerate((aware, blind)):
            timetable = plan_day(known, day, planner, seed).timetable
            served[index] += route(timetable, day, aware.rules, aware.substrate).served.sum()
    assert served[0] > served[1]
