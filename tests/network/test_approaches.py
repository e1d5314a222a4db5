"""The reward with walks and fixed lines: in every form of the replay, and against the router."""

import jax
import numpy as np
import pytest

from od2n_jax.demand.requests import Requests
from od2n_jax.network.replay import scoring as replay
from od2n_jax.network.replay.plans import scoring_tables
from od2n_jax.network.reward import reward
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.routing.router import route
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.devices.batching import in_lockstep
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.simulation.reduction import approaches_of
from tests import oracle
from tests.network.replay.test_replay import COUNTED, PER_S, either_form, plans_after
from tests.network.small import publish
from tests.routing.test_ways import Town, ways_of

RULES = Rules(max_wait_s=UNLIMITED, max_ride_s=300)


def case(seed, with_lines=True):
    town = Town(seed)
    lines = (town.access.ways.lines, town.ours) if with_lines else (None, None)
    ways = ways_of(town.north_m[:4], 125, *lines, town.substrate, RULES)
    approaches = approaches_of(ways, town.substrate, RULES, PER_S, range(600), 300)
    routes = town.rng.integers(0, 4, (3, 21)).tolist()
    timetable = oracle.timetable_of(routes, town.substrate, RULES, until_s=600)
    return timetable, town.substrate._replace(approaches=approaches), ways


@either_form
@pytest.mark.parametrize(("narrow", "loops"), [(True, False), (False, True)])
def test_replaying_plans_earns_what_publishing_them_would(form, narrow, loops):
    @jax.jit
    def earned(graph, plans, approaches):
        scoring = scoring_tables(graph, COUNTED, RULES, 10_000, narrow, loops, approaches)
        known = replay.record(*scoring, plans)
        with in_lockstep(replay.WIDE):
            whole = jax.tree.map(lambda of: of[None], plans)
            return known.reward, replay.rewards(*scoring, known, None, whole)[0]

    changed = 0
    for timetable, substrate, _ in map(case, range(20)):
        graph, windows = (
            publish(timetable, substrate, RULES, 4)[0],
            publish(timetable, substrate, RULES)[1],
        )
        due = sum(float(reward(window, COUNTED).sum()) for window in windows[4:])
        with kernels(form):
            plans = plans_after(timetable, 4)
            found = [*map(float, earned(graph, plans, substrate.approaches))]
        assert found == pytest.approx([due, due], rel=1e-5)
        plain = publish(timetable, substrate._replace(approaches=None), RULES)[1]
        changed += due != sum(float(reward(window, COUNTED).sum()) for window in plain[4:])
    assert changed > 10


@pytest.mark.parametrize("with_lines", [False, True])
def test_whom_the_reward_counts_the_router_serves(with_lines):
    counted = 0
    for timetable, substrate, ways in (case(seed, with_lines) for seed in range(30)):
        reached = np.asarray(publish(timetable, substrate, RULES)[0].reached)
        needy = substrate.approaches.needy[-1] == len(substrate.approaches.needy) - 1
        goal, origin = np.nonzero((reached > 0) & needy.T)
        order = np.argsort(reached[goal, origin])
        requests = Requests(reached[goal, origin][order], origin[order], goal[order])
        assert route(timetable, requests, RULES, substrate, None, Access(ways)).served.all()
        counted += len(order)
    assert counted > 50
