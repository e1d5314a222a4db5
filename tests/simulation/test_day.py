from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest

from od2n_jax.demand.days import draw_day
from od2n_jax.demand.model import blank_model
from od2n_jax.demand.requests import Requests
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import substrate_from_links
from od2n_jax.routing.router import route
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.simulation import day, driver, programs
from od2n_jax.simulation.driver import plan_day
from tests import oracle
from tests.demand.town import KM, STOPS, steady
from tests.simulation.village import DAY, HOUR, PLANNERS, ROAD, SERVICE, under

every_planner = pytest.mark.parametrize("name", PLANNERS)
planner = cache(lambda name: PLANNERS[name]())


def plan(name, requests=DAY, service=SERVICE, seed=0):
    chosen = planner(name)
    if name.startswith("mcts") and service.substrate is not SERVICE.substrate:
        fitted = PLANNERS["mcts"](service)
        chosen = replace(fitted, futures=chosen.futures, minutes=chosen.minutes)
    return plan_day(service, requests, chosen, seed).timetable


def rows(timetable, before_s=UNLIMITED):
    return np.stack(timetable, axis=1)[timetable.depart_s < before_s].tolist()


def served(timetable, service=SERVICE, requests=DAY):
    return route(timetable, requests, service.rules, service.substrate).served.sum()


def assert_continuous(timetable, service):
    rules, last_s = service.rules, service.last_s
    leg_s = service.substrate.leg_s[timetable.from_stop, timetable.to_stop]
    assert (leg_s < UNLIMITED).all()
    np.testing.assert_array_equal(timetable.arrive_s - timetable.depart_s, leg_s)
    assert (np.diff(timetable.depart_s) >= 0).all()
    for vehicle, depot in enumerate(service.depots):
        _, from_stop, to_stop, depart_s, arrive_s = (
            c[timetable.vehicle == vehicle] for c in timetable
        )
        assert from_stop.tolist() == [depot, *to_stop[:-1]]
        assert depart_s.tolist() == [service.start_s, *(arrive_s[:-1] + rules.dwell_s)]
        assert depart_s[-1] < last_s <= arrive_s[-1] + rules.dwell_s


@every_planner
def test_timetables_are_continuous_and_fill_the_window(name):
    assert_continuous(plan(name), SERVICE)
    dwelling = under(Rules(dwell_s=20, transfer_s=10, max_transfers=0))
    assert_continuous(plan(name, service=dwelling), dwelling)


@every_planner
def test_vehicles_keep_to_the_links_even_into_a_dead_end(name):
    assert_continuous(
        plan(name, service=SERVICE._replace(substrate=ROAD)), SERVICE._replace(substrate=ROAD)
    )
    one_way = np.where(np.eye(STOPS, k=1), 300.0, np.inf)
    service = SERVICE._replace(substrate=substrate_from_links(one_way, KM))
    assert_continuous(plan(name, service=service), service)


@every_planner
def test_requests_after_eleven_change_no_row_that_departs_before_half_past(name):
    early = [r for r in zip(*DAY, strict=True) if r[0] < 11 * HOUR]
    late = [r for r in zip(*DAY, strict=True) if r[0] >= 11 * HOUR]
    # A crowd would overflow the buffers of sampled futures, and cost further compilations.
    crowd = 3 if planner(name).future_count else 400
    days = [
        early,
        early + [(t, (o + 2) % STOPS, (d + 2) % STOPS) for t, o, d in late],
        early + late + [(11 * HOUR, 5, 0)] * crowd,
    ]
    usual, changed = plan(name), [plan(name, oracle.requests_of(rows)) for rows in days]
    # A leg that departs at 11:30 sharp is decided at 11:00, from requests made strictly before.
    for timetable in changed:
        assert rows(timetable, 11.5 * HOUR + 1) == rows(usual, 11.5 * HOUR + 1)
    assert name == "random" or any(rows(timetable) != rows(usual) for timetable in changed)


def test_the_size_of_the_request_buffer_changes_no_earlier_row():
    crowd = oracle.requests_of([*zip(*DAY, strict=True), *[(11 * HOUR, 5, 0)] * 5000])
    assert rows(plan("greedy", crowd), 11.5 * HOUR) == rows(plan("greedy"), 11.5 * HOUR)


@every_planner
def test_the_same_seed_gives_the_same_timetable(name):
    assert rows(plan(name, seed=5)) == rows(plan(name, seed=5))
    assert name == "greedy" or rows(plan(name, seed=5)) != rows(plan(name, seed=6))


@pytest.mark.parametrize("name", ["greedy", "mcts"])
def test_a_day_compiles_once_whatever_its_requests_seed_and_limits(name):
    plan(name)
    before = programs.compiled_advance._cache_size(), programs.compiled_replan._cache_size()
    other = under(Rules(max_wait_s=600, dwell_s=5), end_s=11 * HOUR)
    plan(name, Requests(*(column[:20] for column in DAY)), other, seed=3)
    assert (
        programs.compiled_advance._cache_size(),
        programs.compiled_replan._cache_size(),
    ) == before


def test_a_new_shape_compiles_the_loop_exactly_once():
    before = programs.compiled_advance._cache_size()
    plan("greedy", service=SERVICE.from_depots(np.zeros(2, np.int32)))
    assert programs.compiled_advance._cache_size() == before + 1


@pytest.mark.parametrize("name", ["greedy", "mcts", "paper"])
def test_the_planning_step_lowers_for_cuda_and_tpu(name):
    arguments = (
        day.first_state(SERVICE, planner(name), 0),
        SERVICE,
        day.pad_requests(DAY),
        planner(name),
    )
    leaves, form = jax.tree.flatten(arguments)

    def step(*flat):
        program = day.replan if name == "mcts" else day.advance
        return jax.tree.leaves(program(*jax.tree.unflatten(form, flat), capacity=64))

    with kernels("accelerator"):
        exported = jax.export.export(jax.jit(step), platforms=["cuda", "tpu"])(*leaves)
    assert exported.platforms == ("cuda", "tpu")
    assert "stablehlo.while" in exported.mlir_module()
    assert "callback" not in exported.mlir_module()
    assert "xla_cpu_small_call" not in exported.mlir_module()


def test_a_chunk_that_fills_its_rows_loses_none():
    service = under(Rules(), [0] * 300, end_s=SERVICE.start_s + 600)
    assert_continuous(plan("random", service=service), service)


def test_a_future_that_overflows_its_buffer_is_drawn_again_in_a_larger_one(monkeypatch):
    capacities, advance = [], programs.compiled_advance

    def spy(*arguments):
        state, chunk = advance(*arguments)
        capacities.append((arguments[-1], bool(chunk.overflow)))
        return state, chunk

    roomy, enough = plan("uct"), day.first_capacity(SERVICE, planner("uct"))
    spy.lower = advance.lower
    monkeypatch.setattr(programs, "compiled_advance", spy)
    monkeypatch.setattr(driver, "first_capacity", lambda *_: enough // 2)
    grown = plan("uct")
    assert (enough // 2, True) in capacities
    assert capacities[-1] == (enough // 2 * 2, False)
    assert_continuous(grown, SERVICE)
    assert served(grown) > 0.7 * served(roomy)


def test_every_planner_serves_more_than_random():
    tight = SERVICE._replace(rules=Rules(max_wait_s=420))
    totals = {
        name: sum(served(plan(name, DAY, tight, seed), tight) for seed in range(3))
        for name in PLANNERS
    }
    assert totals.pop("random") < min(totals.values())


@pytest.mark.parametrize("name", ["greedy", "mcts"])
def test_with_no_history_the_planner_learns_from_the_day(name):
    requests = oracle.requests_of([(t, 4, 5) for t in range(10 * HOUR, 12 * HOUR, 20)])
    service = SERVICE._replace(demand=blank_model(STOPS))
    timetable = plan(name, requests, service)
    on_the_pair = (timetable.from_stop == 4) & (timetable.to_stop == 5)
    assert (on_the_pair & (timetable.depart_s > 11 * HOUR)).sum() >= 3  # one every max-wait
    assert served(timetable, service, requests) > 0.9 * len(requests.time_s)


@pytest.mark.parametrize("name", ["greedy", "mcts"])
def test_a_forecast_of_nothing_still_gives_a_timetable(name):
    service = SERVICE._replace(demand=steady(0))
    assert_continuous(plan(name, service=service), service)


def test_the_search_plans_for_a_ban_on_changes():
    strict = SERVICE._replace(rules=Rules(max_transfers=0, max_wait_s=600))
    blind = SERVICE._replace(rules=Rules(max_wait_s=600))
    days = [draw_day(SERVICE.demand, seed, SERVICE.start_s, SERVICE.end_s) for seed in range(6)]
    aware, unaware = (
        sum(served(plan("mcts", d, known), strict, d) for d in days) for known in (strict, blind)
    )
    assert aware > unaware


def test_progress_rises_to_one():
    shares = []
    plan_day(SERVICE, DAY, planner("greedy"), 0, shares.append)
    assert shares == sorted(shares)
    assert len(shares) > 5
    assert shares[-1] == 1
