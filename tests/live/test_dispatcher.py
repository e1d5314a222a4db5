import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest

from od2n_jax import Dispatcher, InputError, evaluate
from od2n_jax.outputs.store.run_tables import timetable_frame
from od2n_jax.simulation.driver import Driver

HOUR = 3600
NINE, ELEVEN = 9 * HOUR, 11 * HOUR
VERSION_1 = Path(__file__).with_name("snapshot_v1.safetensors")


def asked(run):
    ids = run.scenario.stops.ids
    return [(int(t), ids[a], ids[b]) for t, a, b in zip(*run.scenario.requests, strict=True)]


def timetable_of(run):
    return timetable_frame(run.scenario.stops, run.scenario.service.rules, run.timetable)


def feed(dispatcher, requests, until_s=ELEVEN + HOUR):
    """All that the dispatcher says."""
    said = []
    for request in requests:
        said += [dispatcher.advance(request[0]), dispatcher.request(*request)]
    return [*said, dispatcher.advance(until_s)]


@pytest.fixture(scope="module")
def run(hamlet):
    return evaluate(**hamlet)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"seats": 2, "dwell": 20},
        {"planner": "mcts", "effort": "low"},
        {"planner": "mcts", "effort": "low", "seats": 2},
        {"kernels": "accelerator", "demand_scale": 20},
    ],
    ids=str,
)
def test_fed_a_day_it_plans_and_books_as_evaluate_does(hamlet, changes):
    run, dispatcher = evaluate(**hamlet | changes), Dispatcher(**hamlet | changes)
    said = feed(dispatcher, asked(run))
    assert dispatcher.timetable().equals(timetable_of(run))

    updates, latest = said[::2], {}
    for message in said:
        latest |= {a.request_id: a.journey for a in getattr(message, "bookings", [message])}
    assert pl.DataFrame([leg for u in updates for leg in u.legs]).rows() == timetable_of(run).rows()
    arrivals = [journey.arrive_s if journey else -1 for _, journey in sorted(latest.items())]
    assert arrivals == run.journeys.arrive_s.tolist()
    expired = [number for update in updates for number in update.expired]
    assert expired == (np.flatnonzero(~run.journeys.served) + 1).tolist() != []


def test_a_loaded_search_is_tuned_for_the_form_that_it_runs_in(tmp_path, monkeypatch):
    monkeypatch.setattr(Driver, "compile", lambda *_, **__: None)
    first = Dispatcher(fleet=20, kernels="accelerator")
    first.save(path := tmp_path / "snapshot.safetensors")
    assert Dispatcher.load(path)._setup.planner.calls == first._setup.planner.calls > 0


def test_a_decision_that_is_due_at_the_time_is_made(hamlet):
    dispatcher = Dispatcher(**hamlet)
    assert dispatcher.time is None
    assert dispatcher.advance(NINE - 1801).legs == ()
    assert [leg.depart_s for leg in dispatcher.advance(NINE - 1800).legs] == [NINE] * 3
    assert dispatcher.time == NINE - 1800


def test_it_runs_for_two_days_in_a_state_of_constant_size(hamlet):
    dispatcher, rng = Dispatcher(**hamlet | {"end": None}), np.random.default_rng(0)
    sizes, booked = set(), []
    for time_s in range(NINE, NINE + 48 * HOUR, 240):
        ends = rng.choice(["007", "NA", "C", "D"], 2, replace=False)
        booked.append(dispatcher.request(time_s, *ends).status == "booked")
        sizes.add(sum(leaf.nbytes for leaf in jax.tree.leaves(dispatcher._driver.states)))
    assert len(sizes) == 1
    assert dispatcher.timetable()["depart_s"].max() > NINE + 48 * HOUR
    assert np.mean(booked[-200:]) > 0.8 * np.mean(booked[:200]) > 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: d.request(NINE + 599, "C", "D"), "backwards"),
        (lambda d: d.advance(NINE), "backwards"),
        (lambda d: d.advance(float("nan")), "seconds since midnight"),
        (lambda d: d.advance("10:00"), "seconds since midnight"),
        (lambda d: d.request(NINE + 5000, "C", "nowhere"), "destination.*nowhere.*unknown stop"),
        (lambda d: d.request(NINE + 5000, "C", "C"), "both"),
        (lambda d: d.request(ELEVEN, "C", "D"), "end=None"),
        (lambda d: d.cancel(2), "unknown"),
        (lambda d: d.cancel(True), "unknown"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(hamlet, tmp_path, call, words):
    dispatcher = Dispatcher(**hamlet)
    dispatcher.request(NINE + 600, "C", "D")
    dispatcher.save(tmp_path / "before")
    with pytest.raises(InputError, match=words):
        call(dispatcher)
    dispatcher.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


def test_a_cancelled_seat_goes_to_the_next_rider_and_stays_so_in_a_snapshot(hamlet, tmp_path):
    dispatcher = Dispatcher(**hamlet | {"seats": 1, "dwell": 20})
    leg = next(
        leg
        for leg in dispatcher.advance(NINE).legs
        if leg.from_stop != leg.to_stop and leg.depart_s > NINE
    )
    first, second = (dispatcher.request(leg.depart_s - 1, leg.from_stop, leg.to_stop) for _ in "12")
    assert first.journey.board_s == leg.depart_s
    assert second.journey != first.journey
    dispatcher.cancel(first.request_id)
    dispatcher.save(tmp_path / "snapshot")
    for each in (dispatcher, Dispatcher.load(tmp_path / "snapshot")):
        update = each.advance(ELEVEN)
        assert [(b.request_id, b.journey) for b in update.bookings] == [(2, first.journey)]
        assert update.expired == ()
        with pytest.raises(InputError, match="already cancelled"):
            each.cancel(1)
        with pytest.raises(InputError, match="boarded"):
            each.cancel(2)


@pytest.mark.parametrize(
    "changes", [{"seats": 2, "dwell": 20}, {"planner": "mcts", "effort": "low"}]
)
def test_a_snapshot_goes_on_saying_the_same_without_its_inputs(hamlet, run, tmp_path, changes):
    own = {"od_matrix": shutil.copy(hamlet["od_matrix"], tmp_path)}
    dispatcher, requests = Dispatcher(**hamlet | changes | own), asked(run)
    for request in requests[:40]:
        dispatcher.request(*request)
    dispatcher.save(tmp_path / "snapshot")
    Path(own["od_matrix"]).unlink()
    assert feed(Dispatcher.load(tmp_path / "snapshot"), requests[40:]) == feed(
        dispatcher, requests[40:]
    )


def test_after_a_kill_the_last_snapshot_goes_on_to_the_same_timetable(hamlet, run, tmp_path):
    path, requests = tmp_path / "snapshot", asked(run)
    code = f"""
from od2n_jax import Dispatcher
dispatcher = Dispatcher(**{hamlet!r})
for request in {requests[:60]!r}:
    dispatcher.request(*request)
    dispatcher.save({str(path)!r})
while True:
    dispatcher.save({str(path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", code]) as child:
        while not path.exists() and child.poll() is None:
            time.sleep(0.05)
        time.sleep(0.2)
        child.kill()
    loaded = Dispatcher.load(path)
    feed(loaded, requests[loaded._bookings.requested :])
    assert loaded.timetable().equals(timetable_of(run))


def test_a_snapshot_of_format_version_1_opens_whole():
    dispatcher = Dispatcher.load(VERSION_1)
    before = dispatcher.timetable()
    assert dispatcher.time == NINE + 900
    assert len(dispatcher.advance(NINE + 900).legs) == len(before) > 0
    with pytest.raises(InputError, match="already cancelled"):
        dispatcher.cancel(3)
    assert dispatcher.request(NINE + 1500, "007", "D").request_id == 4
    assert len(dispatcher.timetable()) > len(before)
    assert dispatcher.timetable().head(len(before)).equals(before)


@pytest.mark.parametrize("name", ["mcts_v1", "uct_v1", "mcts_v2"])
def test_a_searching_dispatcher_of_each_format_version_goes_on(name):
    dispatcher = Dispatcher.load(VERSION_1.with_name(f"snapshot_{name}.safetensors"))
    before = dispatcher.timetable()
    assert dispatcher.request(NINE + 1000, "007", "D").request_id == 2
    dispatcher.advance(NINE + 3000)
    after = dispatcher.timetable()
    assert after.head(len(before)).equals(before)
    assert (after["from_stop"] != after["to_stop"])[len(before) :].sum() > 10
    for _, rows in after.group_by("vehicle_id"):
        assert rows["from_stop"][1:].to_list() == rows["to_stop"][:-1].to_list()


def test_a_damaged_snapshot_is_refused(tmp_path):
    (tmp_path / "cut").write_bytes(VERSION_1.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut"):
        Dispatcher.load(tmp_path / "cut")
