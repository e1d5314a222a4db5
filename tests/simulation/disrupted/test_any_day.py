import numpy as np
import pytest

from od2n_jax.simulation.outcome import simulate_day
from tests.commute import write_commute
from tests.live.bookings import mixed_requests, on_shifts, trips_frame
from tests.simulation.disrupted.days import check, day_of, mishaps

CHOICES = {
    "notice": [0, 0, 5, 30, 30],
    "dwell": [0, 20],
    "transfer_time": [0, 60],
    "max_wait": [10, 25],
    "promise": [None, None, 6],
    "max_detour": [None, 30],
    "wheelchair_spaces": [0, 1],
    "seats": [2, 4],
    "delays": [0, 20, 60],
    "slack": [0, 10],
    "no_shows": [1e-9, 0.2],
    "react": ["on", "on", "on", "off"],
}


@pytest.mark.parametrize("seed", [3, 5, 7, 10])
def test_under_any_mix_of_rules_the_day_is_possible_and_nobody_is_stranded(hamlet, tmp_path, seed):
    rng = np.random.default_rng(seed)
    settings = on_shifts(hamlet, tmp_path) if rng.random() < 0.4 else hamlet
    settings = settings | {name: of[rng.integers(len(of))] for name, of in CHOICES.items()}
    settings |= {"planner": "mcts", "effort": "low", "demand_scale": rng.choice([0.001, 1])}
    requests = mixed_requests(int(rng.integers(10, 90)), seed=seed)
    requests = [of | {"wheelchairs": int(rng.random() < 0.1)} for of in requests]
    columns = "depart_after", "arrive_by", "party", "wheelchairs"
    trips_frame(requests, columns).write_csv(tmp_path / "trips.csv")
    settings |= {"requests": tmp_path / "trips.csv", "date": "2024-05-21", "seed": seed}
    day = mishaps(rng, day_of(settings))
    done = simulate_day(day)
    check(day, done)
    assert done.figures["served"] and (settings["react"] == "off" or not done.figures["stranded"])


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_so_it_is_beside_fixed_lines(tmp_path, seed):
    rules = {"delays": 40, "seats": 6, "transfer_time": 30, "react": ["on", "off"][seed % 4 == 3]}
    day = mishaps(
        np.random.default_rng(seed), day_of(write_commute(tmp_path) | rules | {"seed": seed})
    )
    done = simulate_day(day)
    check(day, done)
    assert done.figures["served"] and (rules["react"] == "off" or not done.figures["stranded"])
