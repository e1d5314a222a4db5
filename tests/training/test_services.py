"""Training for a service other than the paper's."""

import numpy as np
import pytest
from safetensors.numpy import load_file

from od2n_jax import InputError, evaluate, train
from od2n_jax.inputs.prior_file import FILE_NAME
from od2n_jax.training import run as training
from tests.commute import write_commute
from tests.live.bookings import DAY

SEARCH = {"planner": "mcts", "simulations": 8, "end": "09:20", "max_ride": 20, "demand_scale": 2}


@pytest.fixture
def trained(hamlet, tmp_path_factory):
    """Train with more settings. Returns the weights' path, and the lessons of the first day."""

    def run(**more):
        out = tmp_path_factory.mktemp("prior")
        prior = train(**hamlet | SEARCH | more, days=1, rounds=1, epochs=2, out=out)
        assert np.isfinite(np.loadtxt(out / "loss.csv", delimiter=",", skiprows=1)).all()
        lessons = load_file(out / "checkpoints" / "round1-day0.safetensors")
        return prior, {name: array.tobytes() for name, array in lessons.items()}

    return run


def test_the_expert_runs_out_of_seats_and_its_prior_plans_with_them(
    hamlet, trained, od2n, tmp_path
):
    prior, crowded = trained(seats=1)
    assert trained(seats=500)[1] != crowded == trained(seats=1)[1]

    run = evaluate(**hamlet | SEARCH, seats=1, prior=prior, out=tmp_path)
    assert od2n("verify", tmp_path)[0] == 0
    assert run.summary["served"] > 3 and run.vehicles["on_board"].max() == 1
    assert not run.vehicles.equals(evaluate(**hamlet | SEARCH, seats=1).vehicles)


def test_the_expert_plans_at_short_notice_and_so_does_its_prior(hamlet, trained, od2n, tmp_path):
    prior, at_once = trained(notice=0)
    assert trained(notice=2)[1] != at_once == trained(notice=0)[1]

    run = evaluate(**hamlet | SEARCH, notice=0, prior=prior, out=tmp_path)
    assert od2n("verify", tmp_path)[0] == 0
    assert run.summary["service_rate"] > 0.5
    assert (run.timetable.depart_s - run.decided_s).min() == 0
    assert not run.vehicles.equals(evaluate(**hamlet | SEARCH, notice=0).vehicles)


SHORT = {"planner": "mcts", "simulations": 64, "end": "09:40"}
SHORT |= {"days": 1, "held_out_days": 1, "rounds": 1, "epochs": 1}


def test_it_trains_beside_fixed_lines_under_shifts_and_with_bookings(tmp_path, monkeypatch):
    shifts = "vehicle_id,start,end,stop_id,seats\nvan,09:00,09:50,B,2\nbus,09:10,10:10,E,5\n"
    (tmp_path / "shifts.csv").write_text(shifts)
    town = write_commute(tmp_path, pairs=("AE", "EA", "AC", "CE"))
    settings = town | SHORT | {"fleet": None, "shifts": tmp_path / "shifts.csv"}
    planned, plan_days = [], training.plan_days

    def spy(days, *arguments, **keywords):
        played = plan_days(days, *arguments, **keywords)
        planned.extend(zip(days, played, strict=True))
        return played

    monkeypatch.setattr(training, "plan_days", spy)
    out = tmp_path / "prior"
    assert train(**settings, advance_bookings=0.5, out=out) == out / FILE_NAME
    assert len(planned) == 2
    for day, played in planned:
        early_s = day.wishes.ready_s - day.requests.time_s
        assert set(early_s.tolist()) == {0, DAY} and (np.diff(day.requests.time_s) >= 0).all()
        assert day.service.terms.ahead and len(day.access.ways.lines.trip)
        assert day.service.substrate.approaches is not None
        assert day.service.fleet.seats.tolist() == [2, 5]
        assert (
            played.timetable.arrive_s <= day.service.fleet.end_s[played.timetable.vehicle]
        ).all()
    for other in ({}, {"advance_bookings": 0.6}, {"advance_bookings": 0.5, "walk": 50}):
        with pytest.raises(InputError, match="differs in"):
            train(**settings | other, out=out)


@pytest.mark.parametrize("share", [-0.1, 50, "half", float("nan")])
def test_a_share_of_bookings_lies_from_0_to_1(share, tmp_path):
    with pytest.raises(InputError, match="a share from 0 to 1"):
        train(advance_bookings=share, out=tmp_path / "prior")
