"""Known riders, as a user meets them. `od2n verify` checks each run with code of its own."""

import numpy as np
import polars as pl
import pytest

from od2n_jax import evaluate
from od2n_jax.outputs.verify.verification import verify_run
from tests.live.bookings import DAY, HOUR, NINE, mixed_requests, on_shifts, trips_frame

COLUMNS = "depart_after", "arrive_by", "party", "wheelchairs"
QUIET = {"planner": "mcts", "effort": "low", "demand_scale": 0.001, "notice": 0}


def verified(settings, requests, folder, columns=COLUMNS):
    trips_frame(requests, columns).write_csv(folder / "trips.csv")
    run = evaluate(**settings, requests=folder / "trips.csv", date="2024-05-21")
    run.save(folder / "run")
    verify_run(folder / "run")
    return run


def booking(origin, destination, at_s=10 * HOUR, **wishes):
    ends = {"origin": origin, "destination": destination}
    return {"time": at_s - DAY, "depart_after": at_s} | ends | wishes


def drawn(seed, hamlet, folder):
    """Settings with some of every rule, and requests for them."""
    rng = np.random.default_rng(seed)
    choices = {
        "notice": [0, 0, 5, 30],
        "dwell": [0, 20],
        "max_wait": [10, 25],
        "prefer": ["time", "distance"],
        "promise": [None, 0, 6],
        "max_detour": [None, 30],
        "change_penalty": [0, 10],
        "wheelchair_spaces": [0, 1],
        "range_km": [None, None, 12],
        "seats": [2, 4],
    }
    settings = on_shifts(hamlet, folder) if rng.random() < 0.5 else hamlet
    settings = settings | QUIET | {name: of[rng.integers(len(of))] for name, of in choices.items()}
    requests = mixed_requests(int(rng.integers(10, 40)), seed=seed)
    return settings, [of | {"wheelchairs": int(rng.random() < 0.2)} for of in requests]


@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_rules_is_kept(hamlet, tmp_path, seed):
    settings, requests = drawn(seed, hamlet, tmp_path)
    assert verified(settings, requests, tmp_path).riders["reserved"].any()


@pytest.mark.parametrize("notice", [0, 30])
@pytest.mark.parametrize(("count", "party"), [(3, 8), (24, 1)])
def test_as_many_vans_come_as_a_group_fills(hamlet, tmp_path, notice, count, party):
    settings = hamlet | QUIET | {"seats": 8, "notice": notice}
    run = verified(settings, [booking("NA", "F", party=party)] * count, tmp_path)
    assert run.summary["passengers_served"] == 24
    assert run.legs["vehicle_id"].n_unique() == 3


def test_under_distance_riders_wait_to_share_a_van(hamlet, tmp_path):
    requests = [booking("C", "D", 10 * HOUR + 290 * n) for n in range(3)]
    soon, short = (
        verified(hamlet | QUIET | {"seats": 8, "prefer": prefer}, requests, tmp_path)
        for prefer in ("time", "distance")
    )
    assert soon.summary["served"] == short.summary["served"] == 3
    assert short.legs["board_s"].unique().to_list() == [10 * HOUR + 580]
    assert soon.summary["mean_trip_min"] < short.summary["mean_trip_min"]
    assert soon.summary["vehicle_km"] > short.summary["vehicle_km"]


def test_no_promise_is_given_up_for_later_riders(hamlet, tmp_path):
    settings = hamlet | QUIET | {"seats": 2, "promise": 5}
    first = [booking("007", "F", party=2) | {"time": -DAY + n} for n in range(4)]
    run = verified(settings, first + [booking("C", "D")] * 6, tmp_path)
    riders = run.riders.sort(pl.col("request_id").cast(int))
    assert riders["status"].to_list()[:4] == ["served"] * 3 + ["unserved"]
    assert riders["reason"][3] == "refused"


def test_a_wheelchair_takes_a_space_and_time_at_both_ends(hamlet, tmp_path):
    settings = on_shifts(hamlet, tmp_path, [("van", "09:00", "11:30", "C", 2)] * 1)
    settings |= QUIET | {"wheelchair_spaces": 1}
    requests = [booking("C", "D", party=3, wheelchairs=1), booking("D", "C", 10 * HOUR + 300)]
    there, back = verified(settings, requests, tmp_path).legs.sort("board_s").to_dicts()
    assert there["board_s"] == 10 * HOUR + 180 and back["board_s"] == there["arrive_s"] + 180


def test_a_fleet_without_riders_stays_parked(hamlet, tmp_path):
    run = verified(hamlet | QUIET | {"seats": 2}, [booking("C", "D", NINE + 3000)], tmp_path)
    assert (run.vehicles["from_stop"] != run.vehicles["to_stop"]).sum() <= 2
