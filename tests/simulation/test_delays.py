"""Two vehicles with 10 s of dwell and drives of 100 s, and a third that never moves.

    vehicle 0   A 0, B 100 | 110, C 210 (holds) 290, A 390
    vehicle 1   C 0, B 100 | 110, D 210

Rider 0 changes at B from vehicle 0 to 1, with 10 s to spare. Rider 1 stays on vehicle 0 to the end.
"""

import jax
import numpy as np
import pytest

from od2n_jax.network.timetable import Timetable
from od2n_jax.network.traffic import MILLION, scaled_s
from od2n_jax.simulation import delays
from od2n_jax.simulation.delays import Itineraries, draw_drives, lateness, legs_of, replay, tally

A, B, C, D = range(4)
ROWS = [
    (0, A, B, 0, 100),
    (1, C, B, 0, 100),
    (2, D, D, 0, 60),
    (0, B, C, 110, 210),
    (1, B, D, 110, 210),
    (0, C, C, 220, 280),
    (0, C, A, 290, 390),
]
LEGS, PLACE = legs_of(Timetable(*np.array(ROWS, np.int32).T), 10, 0)
RIDERS = Itineraries(np.array([0]), PLACE[[0]], PLACE[[4]], np.array([10]), PLACE[[4, 6]])


@pytest.mark.parametrize(
    ("drives_s", "leaves_s", "arrives_s"),
    [
        ([130, 100, 100], [0, 30, 0], [30, 30, 0]),  # dwell absorbs nothing, and the hold does
        ([130, 150, 100], [0, 30, 10], [30, 80, 10]),  # but only its 60 s and the second dwell
        ([50, 120, 90], [0, 0, 0], [-50, 20, -10]),  # time that is gained cannot be kept
    ],
)
def test_lateness_is_carried_along_a_vehicle(drives_s, leaves_s, arrives_s):
    found = lateness(LEGS, np.array([drives_s, [100, 100, 0]]))
    assert [of[0].tolist() for of in found] == [leaves_s, arrives_s]
    assert not np.any(np.array(found)[:, 1])


@pytest.mark.parametrize(
    ("first_s", "second_s", "expected"),
    [
        (110, 100, (0, 0, 0, 0, 0)),  # there in the very second
        (111, 100, (1, 1, 1, 0, 0)),
        (140, 130, (0, 0, 0, 0, 30)),  # a late connection helps, and 30 s is not over the limit
        (140, 131, (0, 0, 0, 1, 31)),
        (300, 131, (1, 1, 1, 1, 130)),  # whoever misses a change is not also late
    ],
)
def test_a_change_is_kept_if_the_rider_is_there_when_the_vehicle_leaves(
    first_s, second_s, expected
):
    drives_s = np.array([[first_s, 100, 100], [second_s, 100, 0]])
    assert tuple(tally(LEGS, RIDERS, 30, drives_s)) == expected


@pytest.mark.parametrize("slack", [0, 7.5, 10, 33.333, 500])
def test_the_usual_time_is_the_one_that_slack_padded(slack):
    usual_s = np.arange(1, 4000, dtype=np.int32)
    allowed_s, zeros = scaled_s(usual_s, round(MILLION * (1 + slack / 100))), 0 * usual_s
    legs, _ = legs_of(Timetable(usual_s, zeros, zeros + 1, zeros, allowed_s), 0, slack)
    assert np.array_equal(legs.usual_s[:, 0], usual_s)


@pytest.mark.parametrize("variation", [0.2, 0.6])
def test_drives_keep_their_mean_and_have_the_deviation_asked_for(variation):
    legs = LEGS._replace(usual_s=np.full((400, 500), 1000))
    drives_s = np.asarray(draw_drives(legs, variation, jax.random.key(0)))
    assert drives_s.mean() == pytest.approx(1000, rel=0.005)
    assert drives_s.std() == pytest.approx(1000 * variation, rel=0.01)


def test_samples_depend_on_the_seed_and_not_on_the_batches(monkeypatch):
    whole, other = (replay(LEGS, RIDERS, 0.3, 30, seed, 20) for seed in (1, 2))
    monkeypatch.setattr(delays, "_MOST_CELLS", 70)
    shares = []
    assert np.array_equal(whole, replay(LEGS, RIDERS, 0.3, 30, 1, 20, shares.append))
    assert shares == [1 / 3, 2 / 3, 1]
    assert not np.array_equal(whole, other)


def test_it_lowers_for_accelerators_with_no_loop():
    traced = delays._tallies.trace(LEGS, RIDERS, 0.2, 300, 0, np.arange(8))
    assert "while" not in str(traced.jaxpr) and "scan" not in str(traced.jaxpr)
    assert traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
