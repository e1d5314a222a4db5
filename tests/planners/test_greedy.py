"""`greedy` in a city so large that it weighs only some of the stops."""

import pytest

from od2n_jax import evaluate
from od2n_jax.planners import simple


def weighing(monkeypatch, nearest, wanted):
    for name, value in {"_MOST_WORK": 0, "_NEAREST": nearest, "_WANTED": wanted}.items():
        monkeypatch.setattr(simple, name, value)


@pytest.mark.parametrize("more", [{}, {"max_detour": 50}], ids=str)
def test_if_its_choice_takes_in_every_stop_it_drives_the_same_legs(hamlet, monkeypatch, more):
    every = evaluate(**hamlet | more).timetable
    weighing(monkeypatch, 1, 6)
    assert (evaluate(**hamlet | more).timetable.to_stop == every.to_stop).all()


def test_it_still_drives_to_a_far_stop_that_riders_want(hamlet, monkeypatch):
    weighing(monkeypatch, 2, 2)
    legs = evaluate(**hamlet).timetable
    assert (abs(legs.to_stop - legs.from_stop) > 1).any()
