"""Every door under traffic that rises and falls sharply, so that vehicles overtake each other."""

import math
from fractions import Fraction
from importlib.util import find_spec

import jax
import numpy as np
import polars as pl
import pytest

import od2n_jax
from od2n_jax.baselines.limits import RivalDay
from od2n_jax.baselines.pooling.assignment import pool_by_assignment
from od2n_jax.baselines.roads import roads_of
from od2n_jax.baselines.static_lines import line_timetable
from od2n_jax.baselines.taxi import taxis
from od2n_jax.scenario.loading import load_scenario
from tests import oracle
from tests.hamlet import STOPS

IDS = sorted(STOPS)  # as a run numbers them
ALONG = [STOPS.index(stop) for stop in IDS]
FACTORS = {"09:00": "1.1", "09:20": "2.5", "09:45": "0.7", "10:10": "1.7"}
TRAFFIC = pl.DataFrame({"time": list(FACTORS), "factor": list(FACTORS.values())})
SHIFTS = pl.DataFrame(
    {"vehicle_id": ["a", "b", "c"], "start": "09:00", "end": ["09:50", "10:20", "11:00"]}
).with_columns(stop_id=pl.Series(["007", "D", "F"]))


@pytest.fixture(scope="module")
def town(hamlet):
    return hamlet | {"traffic": TRAFFIC, "end": "10:20"}


def due_s(here, there, depart_s):
    now = f"{depart_s // 3600:02}:{depart_s // 60 % 60:02}"
    factor = Fraction(FACTORS[max(time for time in FACTORS if time <= now)])
    return (
        60 if here == there else math.ceil(60 * (1 + 3 * abs(ALONG[here] - ALONG[there])) * factor)
    )


def check_legs(timetable):
    rows = np.column_stack(timetable).tolist()
    assert sum(here != there for _, here, there, _, _ in rows) > 5
    assert [row[4] - row[3] for row in rows] == [due_s(*row[1:4]) for row in rows]


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"planner": "random", "dwell": 20, "transfer_time": 60},
        {"planner": "uct", "simulations": 8},
        {"seats": 1},
        {"shifts": SHIFTS},
        {"planner": "mcts", "effort": "low", "notice": 5, "seats": 2, "shifts": SHIFTS},
    ],
    ids=lambda more: "-".join(more) or "greedy",
)
def test_legs_take_their_time_in_traffic_and_the_run_verifies(town, more, od2n, tmp_path):
    settings = {key: value for key, value in town.items() if key != "fleet" or "shifts" not in more}
    run = od2n_jax.evaluate(**settings | more, out=tmp_path)
    check_legs(run.timetable)
    assert run.summary["rule"].endswith("traffic factor 0.7 to 2.5")
    assert run.summary["served"] > 0
    assert od2n("verify", tmp_path)[0] == 0
    if more.keys().isdisjoint(["seats", "shifts"]):
        scenario = run.scenario
        served = oracle.count_served(run.timetable, scenario.requests, scenario.service.rules)
        assert run.summary["served"] == served


def test_a_steady_factor_equals_longer_driving_times(hamlet):
    doubled = pl.read_csv(hamlet["travel_times"], schema_overrides=[pl.String, pl.String, pl.Int64])
    doubled = doubled.with_columns(pl.col("minutes") * 2)
    slow = od2n_jax.evaluate(**hamlet | {"travel_times": doubled})
    run = od2n_jax.evaluate(**hamlet, traffic=pl.DataFrame({"time": ["00:00"], "factor": [2]}))
    assert run.vehicles.equals(slow.vehicles)
    assert run.riders.equals(slow.riders)
    assert run.summary["stretch_car"] == slow.summary["stretch_car"]


def test_a_study_varies_traffic_and_agrees_with_single_runs(town, tmp_path):
    TRAFFIC.write_csv(tmp_path / "a.csv")
    TRAFFIC.with_columns(pl.col("factor").reverse()).write_csv(tmp_path / "b.csv")
    base = {key: value for key, value in town.items() if key != "traffic"}
    files = [str(tmp_path / "a.csv"), str(tmp_path / "b.csv")]
    design = {"base": base, "vary": {"traffic": [*files, "none"]}, "run": {"days": 1}}
    for row, file in zip(od2n_jax.study(design).to_dicts(), [*files, None], strict=True):
        alone = od2n_jax.evaluate(**base, traffic=file).summary
        for name in ("served", "vehicle_km", "stretch_car"):
            assert row[name] == pytest.approx(alone[name])


def test_a_dispatcher_keeps_its_traffic_through_a_snapshot(town, tmp_path):
    run, live = od2n_jax.evaluate(**town), od2n_jax.Dispatcher(**town)
    for number, (time_s, *ends) in enumerate(np.column_stack(run.scenario.requests).tolist()):
        if number == 5:
            live.save(tmp_path / "snapshot")
            live = od2n_jax.Dispatcher.load(tmp_path / "snapshot")
        live.request(time_s, *(IDS[end] for end in ends))
    live.advance(12 * 3600)
    assert live.timetable()["arrive_s"].to_list() == run.timetable.arrive_s.tolist()


def test_the_environment_shows_the_drives_of_the_moment(town):
    env = od2n_jax.env.make(od2n_jax.Settings(**town))
    state, step = env.init(jax.random.key(0)), jax.jit(env.step)
    for _ in range(20):
        here, now_s = int(state.stop), int(state.depart_s)
        assert state.observation.drive_s.tolist() == [due_s(here, to, now_s) for to in range(6)]
        state = step(state, (here + 1) % 6)[0]
    assert now_s > 9.5 * 3600


def test_rivals_drive_in_the_traffic_of_the_moment(town):
    scenario = load_scenario(od2n_jax.Settings(**town))
    service, day = scenario.service, scenario.requests
    roads = roads_of(service)
    check_legs(line_timetable(service, roads, [(0, 2, 5)]))
    for outcome, pools in (
        (taxis(RivalDay(service, day, roads)), False),
        (pool_by_assignment(RivalDay(service, day, roads), 0), True),
    ):
        rides = np.column_stack([*day[1:], outcome.board_s, outcome.arrive_s])
        rides = rides[outcome.board_s >= 0].tolist()
        direct = [arrive_s - at_s == due_s(a, b, at_s) for a, b, at_s, arrive_s in rides]
        assert sum(direct) > 5
        assert pools or all(direct)


@pytest.mark.parametrize("rival", ["taxi", "assignment"])
def test_rivals_are_home_in_time_and_so_lose_no_vehicles_riders(town, rival):
    settings = {key: value for key, value in town.items() if key != "fleet"}
    scenario = load_scenario(od2n_jax.Settings(**settings, shifts=SHIFTS, demand_scale=3))
    given = scenario.service, scenario.requests, roads_of(scenario.service)
    outcome = (
        taxis(RivalDay(*given)) if rival == "taxi" else pool_by_assignment(RivalDay(*given), 0)
    )
    assert (outcome.board_s >= 0).sum() > 5
    assert outcome.driven.vehicle_hours == pytest.approx((50 + 80 + 110) / 60)


@pytest.mark.skipif(not find_spec("ridepy"), reason="RidePy is not installed")
def test_a_rival_that_cannot_follow_traffic_says_which_factor_it_has(town):
    mean = (20 * 1.1 + 25 * 2.5 + 25 * 0.7 + 10 * 1.7) / 80
    row = od2n_jax.compare(**town, methods=["ridepy"]).row(0, named=True)
    assert f"mean factor of {mean:.3g}" in row["note"]
    steady = pl.DataFrame({"time": ["00:00"], "factor": [mean]})
    same = od2n_jax.compare(**town | {"traffic": steady}, methods=["ridepy"])
    assert row["vehicle_km"] == same["vehicle_km"][0]
