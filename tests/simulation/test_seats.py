import jax
import numpy as np
import pytest

from od2n_jax.demand.days import draw_day
from od2n_jax.network.graph import NO_WAY_S
from od2n_jax.network.occupancy import seated
from od2n_jax.network.rules import Rules
from od2n_jax.network.timetable import Timetable
from od2n_jax.network.waiting import add_request
from od2n_jax.planners.simple import Greedy
from od2n_jax.routing.router import route
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.simulation import day as steps
from od2n_jax.simulation.desks.rebuilding import graph_of
from od2n_jax.simulation.desks.recording import Desk
from od2n_jax.simulation.driver import desk_for, plan_day
from tests import oracle
from tests.simulation.village import DAY, HOUR, PLANNERS, SERVICE, under

publish, seat = jax.jit(steps.publish), jax.jit(seated)
either_form = pytest.mark.parametrize("form", ["cpu", "accelerator"])
SERVED = under(Rules(seats=2, dwell_s=20, transfer_s=90, max_transfers=1, change_s=60))


def published(stops):
    """The state and the rows after the vehicles, in turn, head for these stops."""
    state, rows = steps.first_state(SERVED, Greedy(), 0), []
    for stop in stops:
        vehicle = int(np.argmin(state.graph.free_s))
        leaving = int(state.graph.stop[vehicle]), stop, int(state.graph.free_s[vehicle])
        state, window = publish(state, SERVED, np.int32(stop))
        rows.append([vehicle, *leaving, int(window.arrive_s)])
    return state, Timetable(*np.array(rows, np.int32).reshape(-1, 5).T)


def with_riders(state, asked, since_s, form):
    """The seats that are taken, the graph and the riders who still wait, once these are seated."""
    waiting, uncovered = state.waiting, np.full_like(state.graph.covered, NO_WAY_S)
    for request in asked:
        waiting = add_request(waiting, *request, uncovered, SERVED.rules)
    with kernels(form):
        return seat(
            state.occupancy, state.graph, waiting, SERVED.fleet.seats, since_s, *SERVED[:2]
        )[:3]


@either_form
def test_the_graph_is_built_again_from_the_legs_that_have_not_left_and_are_not_full(form):
    rng = np.random.default_rng(0)
    state, rows = published(rng.integers(6, size=40).tolist())
    full, taken = rng.random(40) < 0.2, np.array(state.occupancy.taken)
    for vehicle, own in enumerate(taken):
        own[-np.sum(rows.vehicle == vehicle) :] = 2 * full[rows.vehicle == vehicle]
    state = state._replace(occupancy=state.occupancy._replace(taken=taken))
    since_s = int(rows.depart_s[8])
    _, graph, _ = with_riders(state, [], since_s, form)
    expected = graph_of(rows, full | (rows.depart_s < since_s), *state.graph[:2], SERVED)
    assert 5 < (expected.covered >= since_s).sum() < (state.graph.covered >= since_s).sum()
    # What sets out before that time counts for nobody.
    floored = jax.tree.map(lambda of: np.maximum(of, since_s), [graph, expected])
    for name in ("on_board", "at_stop", "covered"):
        np.testing.assert_array_equal(*(getattr(of, name) for of in floored), name)


@either_form
def test_riders_take_seats_on_every_leg_of_their_journey_and_those_left_behind_wait(form):
    """Two vehicles hold at stop 3, while the first drives from stop 0 to 1, 2 and 3."""
    state, _ = published([])
    for stop in (1, 2, 3):
        while np.argmin(state.graph.free_s):
            state, _ = publish(state, SERVED, np.int32(3))
        state, _ = publish(state, SERVED, np.int32(stop))
    start_s = SERVED.start_s
    asked = [(start_s, 0, 2), (start_s, 1, 2)]
    kept, graph, waiting = with_riders(state, asked, start_s, form)
    assert kept.taken[0, -3:].tolist() == [1, 2, 0] and waiting.riders.sum() == 0

    state = state._replace(occupancy=kept, graph=graph)
    kept, graph, waiting = with_riders(state, [(start_s, 0, 3), (start_s, 2, 3)], start_s, form)
    assert kept.taken[0, -3:].tolist() == [1, 2, 1]
    assert waiting.riders.sum() == waiting.riders[3, :, 0].sum() == 1
    assert graph.covered[3, 0] == NO_WAY_S < graph.covered[1, 0]


def test_a_day_with_seats_needs_nothing_of_the_host():
    assert type(desk_for(steps.Day(under(Rules(seats=2)), DAY, 0, Greedy()))) is Desk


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
    blind, aware = SERVICE, under(Rules(seats=4))
    served = np.zeros(2)
    for seed in range(6):
        day = draw_day(aware.demand, seed, aware.start_s, aware.end_s)
        for index, known in enumerate((aware, blind)):
            timetable = plan_day(known, day, PLANNERS["mcts"](known), seed).timetable
            served[index] += route(timetable, day, aware.rules, aware.substrate).served.sum()
    assert served[0] > served[1]
