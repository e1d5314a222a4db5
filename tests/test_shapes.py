"""The core refuses shapes that would otherwise broadcast, or be clamped, without a word."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.demand.forecast import forecast, nothing_seen
from od2n_jax.demand.futures import prepare_sampler
from od2n_jax.demand.model import blank_model
from od2n_jax.demand.requests import Requests
from od2n_jax.network.graph import Window, candidate_windows, empty_graph, transition
from od2n_jax.network.replay.plans import Plans, scoring_tables
from od2n_jax.network.replay.scoring import record
from od2n_jax.network.reward import CountedRiders, Rates, mean_counts, reward
from od2n_jax.network.rules import Rules
from od2n_jax.network.substrate import substrate_at_speed
from od2n_jax.network.timetable import Timetable
from od2n_jax.network.waiting import nobody_waiting
from od2n_jax.planners.rounds.teams import by_teams
from od2n_jax.routing.connection_scan import scan_journeys
from od2n_jax.search import Problem, Strategy, search

STOPS, FLEET, LEGS = 3, 2, 4
RULES = Rules(max_wait_s=600, max_ride_s=600)


def zeros(*shape):
    return jnp.zeros(shape, int)


def roads(stops=STOPS):
    return substrate_at_speed(np.ones((stops, stops)), 20)


def graph():
    return empty_graph(roads(), RULES, np.arange(FLEET), 0)


def riders():
    return CountedRiders(nobody_waiting(STOPS), Rates(jnp.ones((STOPS, STOPS))), 0, 600)


def replayed(fleet):
    tables = scoring_tables(graph(), riders(), RULES, jnp.int32(600), narrow=False)
    return record(*tables, Plans(zeros(fleet, LEGS), zeros(fleet, LEGS)))


def searched(returns):
    problem = Problem(lambda _: (jnp.zeros(2), None), lambda *of: of[2], lambda *_: returns)
    return search(problem, zeros(), Strategy(waves=1), jax.random.key(0))


def routed(origins):
    requests = Requests(zeros(2), zeros(origins), zeros(2))
    return scan_journeys(Timetable(*zeros(5, LEGS)), requests, RULES, STOPS)


# Each is a call, an argument that fits it, and one that does not.
CALLS = {
    "the stops of a graph and its roads": (
        lambda stops: transition(graph(), zeros(), roads(stops), RULES),
        STOPS,
        STOPS + 1,
    ),
    "an arrival for each stop": (
        lambda count: candidate_windows(graph().covered, zeros(STOPS), zeros(count), RULES),
        STOPS,
        1,
    ),
    "a window for each origin": (
        lambda count: reward(Window(zeros(), zeros(), zeros(count), zeros(count)), riders()),
        STOPS,
        1,
    ),
    "a batch of futures": (
        lambda shape: mean_counts(Requests(*zeros(3, *shape)), 0, 5, STOPS),
        (1, 6),
        (6,),
    ),
    "a plan for each vehicle": (replayed, FLEET, FLEET + 1),
    "the stops of a model and of what it has seen": (
        lambda stops: forecast(blank_model(STOPS), nothing_seen(blank_model(stops), 0), 0, 60),
        STOPS,
        1,
    ),
    "a square forecast": (lambda count: prepare_sampler(jnp.ones((STOPS, count))), STOPS, 2),
    "a place for each vehicle": (
        lambda count: by_teams(
            lambda *of: of, zeros(FLEET), zeros(count), zeros(count), 1, 9, None
        ),
        FLEET,
        1,
    ),
    "one return of a simulation": (searched, 1.0, np.ones(1)),
    "an origin for each request": (routed, 2, 1),
}


@pytest.mark.parametrize(("call", "right", "wrong"), CALLS.values(), ids=CALLS)
def test_a_wrong_shape_is_refused_while_tracing(call, right, wrong):
    jax.eval_shape(lambda: call(right))
    with pytest.raises(AssertionError, match="Chex"):
        jax.eval_shape(lambda: call(wrong))
