from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from od2n_jax.network.replay import scoring as replay
from od2n_jax.network.replay.plans import (
    UNPLANNED_S,
    Crowding,
    Plans,
    fits_16_bits,
    scoring_tables,
    with_seats,
)
from od2n_jax.network.reward import CountedRiders, Counts, Fade, Rates, reward
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.waiting import Needs, Waiting, add_request, nobody_waiting
from od2n_jax.runtime.devices.batching import in_lockstep
from od2n_jax.runtime.devices.kernels import kernels
from tests import oracle
from tests.network.small import FLEET, STOPS, cases, cases_with_no_wait_limit, publish

LEGS = 24
PER_S = (1 + np.arange(STOPS**2, dtype=np.float32).reshape(STOPS, STOPS)) * (1 - np.eye(STOPS))
COUNTED = CountedRiders(nobody_waiting(STOPS), Rates(jnp.asarray(PER_S)), 0, 300)
SEATS = jnp.array([400, 100, 200])
FUSSY = {"change_s": 40, "detour_permille": 500, "allowance_s": 60}
FORMS = ("cpu", "accelerator")
EDIT_FORMS = [("cpu", 1), ("accelerator", 1), ("accelerator", 10_000)]
either_form = pytest.mark.parametrize("form", FORMS)


def plans_after(timetable, rows, fleet=FLEET):
    plans = Plans(np.zeros((fleet, LEGS), int), np.full((fleet, LEGS), UNPLANNED_S))
    for vehicle in range(fleet):
        own = rows + np.flatnonzero(timetable.vehicle[rows:] == vehicle)
        plans.stop[vehicle, : len(own)] = timetable.to_stop[own]
        plans.arrive_s[vehicle, : len(own)] = timetable.arrive_s[own]
    return plans


def tables(graph, plans, counted, rules, until_s, narrow, loops, crowding):
    scoring, published = scoring_tables(
        graph, counted, rules, until_s, narrow, loops, None, crowding
    )
    return with_seats(scoring, published, plans, SEATS) if crowding else scoring, published


@partial(jax.jit, static_argnames="loops")
def recorded(graph, plans, counted, rules, until_s=10_000, loops=False, crowding=None):
    scoring, published = tables(graph, plans, counted, rules, until_s, False, loops, crowding)
    found = replay.record(scoring, published, plans)
    return found.reward, crowding and found.load[found.place[:, 1:]]


def earned(*arguments, **keywords):
    return recorded(*arguments, **keywords)[0]


@either_form
@settings(max_examples=40, derandomize=True, deadline=None)
@given(case=cases_with_no_wait_limit(), rows=st.integers(0, 14))
def test_replaying_plans_earns_what_publishing_them_would(form, case, rows):
    timetable, _, rules, substrate = case
    _, windows = publish(timetable, substrate, rules)
    graph, _ = publish(timetable, substrate, rules, rows)
    with kernels(form):
        total = earned(graph, plans_after(timetable, rows), COUNTED, rules)
    published = sum(float(reward(window, COUNTED).sum()) for window in windows[rows:])
    assert total == pytest.approx(published, rel=1e-5)


@either_form
@settings(max_examples=20, derandomize=True, deadline=None)
@given(case=cases(UNLIMITED, Rules(**FUSSY)), rows=st.integers(0, 14))
def test_that_holds_under_each_pairs_own_limit_and_a_loss_at_each_change(form, case, rows):
    test_replaying_plans_earns_what_publishing_them_would.hypothesis.inner_test(form, case, rows)


@partial(jax.jit, static_argnames="loops")
def earned_by_edits(graph, plans, vehicles, new, counted, rules, loops, crowding):
    scoring, published = tables(graph, plans, counted, rules, 450, True, loops, crowding)
    return replay.rewards(
        scoring, published, replay.record(scoring, published, plans), vehicles, new
    )


def rerouted(plans, vehicle, graph, substrate, rules, rng):
    """The plans, with one vehicle's drawn at random from some leg on."""
    stops, arrivals_s = plans.stop.copy(), plans.arrive_s.copy()
    here, time_s = int(graph.stop[vehicle]), int(graph.free_s[vehicle])
    kept = min(rng.integers(5), np.sum(arrivals_s[vehicle] < UNPLANNED_S))
    for leg in range(LEGS):
        if leg >= kept:
            stops[vehicle, leg] = rng.choice(np.flatnonzero(substrate.leg_s[here] < UNLIMITED))
            arrivals_s[vehicle, leg] = time_s + substrate.leg_s[here, stops[vehicle, leg]]
        here, time_s = stops[vehicle, leg], arrivals_s[vehicle, leg] + rules.dwell_s
    return Plans(stops, arrivals_s)


@pytest.mark.parametrize(
    ("operating", "loops"),
    [
        ({"dwell_s": 30}, False),
        ({"transfer_s": 60, "dwell_s": 1, "max_transfers": 2}, False),
        ({"max_transfers": 0}, False),
        ({"transfer_s": 30, "max_transfers": 1}, True),
        (FUSSY | {"seats": 1}, False),
        ({"seats": 1, "change_s": 20, "transfer_s": 30, "max_transfers": 2}, True),
    ],
    ids=str,
)
@settings(max_examples=20, derandomize=True, deadline=None)
@given(data=st.data(), rows=st.integers(0, 8), seed=st.integers(0, 999))
def test_all_forms_score_an_edit_as_a_whole_replay_does(operating, loops, data, rows, seed):
    timetable, _, rules, substrate = data.draw(cases(max_wait_s=120, rules=Rules(**operating)))
    graph, rng = publish(timetable, substrate, rules, rows)[0], np.random.default_rng(seed)
    plans, shape = plans_after(timetable, rows), (STOPS, 2, STOPS)
    waiting = Waiting(rng.integers(-100, 200, shape), rng.integers(3, size=shape).astype(float))
    counted = COUNTED._replace(waiting=waiting, fade=Fade(0, 1.2, 2e-3, 5e-4, 40.0, 3.0))
    vehicles, wholes = np.array([[0, 0], [1, 1], [2, 0], [1, 2], [2, 2]]), []
    for pair in vehicles:
        wholes.append(plans)
        for vehicle in set(pair):
            wholes[-1] = rerouted(wholes[-1], vehicle, graph, substrate, rules, rng)
    wholes[-1] = plans
    crowding = Crowding(0.5) if "seats" in operating else None
    expected = [float(earned(graph, each, counted, rules, 450, loops, crowding)) for each in wholes]
    wholes = Plans(*map(np.stack, zip(*wholes, strict=True)))
    new = Plans(*(np.take_along_axis(field, vehicles[..., None], 1) for field in wholes))
    for form, width in EDIT_FORMS:
        for edits in ((vehicles, new), (None, wholes)):
            with kernels(form), in_lockstep(width):
                found = earned_by_edits(graph, plans, *edits, counted, rules, loops, crowding)
            assert found.tolist() == pytest.approx(expected, rel=1e-4, abs=0.02)


@pytest.mark.parametrize("width", [1, 10_000], ids=["blocks", "lanes"])
def test_plans_with_more_calls_than_there_is_room_for_are_scored_to_a_nearer_horizon(width):
    """Of 63 places, 3 are for the depots. The sixtieth planned call is the last of its time."""
    substrate, rules = oracle.substrate_of(np.full((STOPS, STOPS), 10)), Rules()
    routes = [[(first + leg) % STOPS for leg in range(LEGS + 1)] for first in range(FLEET)]
    timetable = oracle.timetable_of(routes, substrate, rules)
    graph, plans = publish(timetable, substrate, rules, 0)[0], plans_after(timetable, 0)
    scoring, published = scoring_tables(graph, COUNTED, rules, 10_000, True)
    with kernels("accelerator"), in_lockstep(width):
        known = jax.jit(partial(replay.record, most=1))(scoring, published, plans)
        whole = jax.tree.map(lambda of: of[None], plans)
        (found,) = jax.jit(partial(replay.rewards, most=1))(scoring, published, known, None, whole)
    nearer, all_calls = (earned(graph, plans, COUNTED, rules, until_s) for until_s in (200, 10_000))
    assert [float(found), float(known.reward)] == pytest.approx([float(nearer)] * 2)
    assert nearer < all_calls


@pytest.mark.parametrize(
    ("due_s", "party", "served"), [(120, 2, 1), (119, 2, 0), (120, 3, 0), (60, 9, 0)]
)
def test_in_all_forms_a_rider_counts_only_if_on_time_in_a_vehicle_that_fits(due_s, party, served):
    rules, substrate = Rules(), oracle.substrate_of(np.full((STOPS, STOPS), 60))
    timetable = oracle.timetable_of([[2, 2, 2], [0, 2, 1], [2, 2, 2]], substrate, rules)
    graph, plans = publish(timetable, substrate, rules, 0)[0], plans_after(timetable, 0)
    waiting = add_request(nobody_waiting(STOPS), 0, 0, 1, graph.covered, rules)
    needs = Needs(*(jnp.full(waiting.time_s.shape, need) for need in (due_s, party)))
    counted = CountedRiders(waiting, Rates(jnp.zeros(PER_S.shape)), 0, 300, needs=needs)
    for form, width in EDIT_FORMS:
        with kernels(form), in_lockstep(width):
            found = with_seats_of_nine_two_and_nine(graph, plans, counted, rules)
        assert found == (served, served)


@jax.jit
def with_seats_of_nine_two_and_nine(graph, plans, counted, rules):
    """The reward of the plans, and that of the edit which gives them to an idle fleet."""
    scoring, published = scoring_tables(graph, counted, rules, 450, True)
    scoring = with_seats(scoring, published, plans, jnp.array([9, 2, 9]))
    idle = replay.record(
        scoring, published, plans._replace(stop=0 * plans.stop + graph.stop[:, None])
    )
    edited = replay.rewards(
        scoring, published, idle, None, jax.tree.map(lambda of: of[None], plans)
    )
    return replay.record(scoring, published, plans).reward, edited[0]


def test_labels_are_narrow_only_where_every_limit_fits():
    assert fits_16_bits(Rules(), 3600)
    assert not fits_16_bits(Rules(max_wait_s=UNLIMITED), 3600)
    assert not fits_16_bits(Rules(), 40_000)


RACE = oracle.substrate_of([[0, 50, 400, 400], [50, 0, 50, 400], [400, 50, 0, 400], [400] * 4])


def race(routes):
    timetable = oracle.timetable_of(routes, RACE, Rules())
    return publish(timetable, RACE, Rules(), 0)[0], plans_after(timetable, 0)


@either_form
def test_a_rider_counts_for_the_journey_that_arrives_first(form):
    graph, plans = race([[0, 2], [0, 1, 2], [3, 3]])
    only_0_to_2 = Rates(jnp.zeros((STOPS, STOPS)).at[2, 0].set(1))
    counted = COUNTED._replace(simulated=only_0_to_2, fade=Fade(per_arrival_s=1e-3))
    with kernels(form):
        assert earned(graph, plans, counted, Rules()) == pytest.approx(0.9)


@either_form
def test_a_load_is_on_every_leg_of_a_journey_and_each_future_pays_for_its_own(form):
    """Riders from stop 0 change at stop 1, and ride on with those who board there."""
    graph, plans = race([[0, 1, 0], [2, 1, 2], [3, 3]])
    before = np.zeros((2, STOPS, 2, STOPS), np.float32)
    before[:, 2, 1, :2] = [[30, 10], [10, 10]]
    futures = Counts(jnp.full(2, -30), before)
    counted = COUNTED._replace(simulated=Counts(-30, before.mean(0)), from_s=-300)
    with kernels(form):
        total, load = recorded(graph, plans, counted, Rules(), crowding=Crowding(6, futures))
    assert load[:2, :2].tolist() == [[[30, 10], [0, 0]], [[0, 0], [40, 20]]]
    squares_by_seats = (30**2 + 10**2) / 2 / 400 + (40**2 + 20**2) / 2 / 100
    with kernels(form), in_lockstep(replay.WIDE):
        whole = jax.tree.map(lambda of: of[None], plans)
        given = counted, Rules(), False, Crowding(6, futures)
        assert earned_by_edits(graph, plans, None, whole, *given)[0] == pytest.approx(total)
    assert total == pytest.approx(30 - 6 * 50 / 600 * squares_by_seats)


@either_form
@pytest.mark.parametrize(("until_s", "expected"), [(399, 0), (400, PER_S[2, 0])])
def test_legs_that_arrive_after_the_horizon_earn_nothing(form, until_s, expected):
    graph, plans = race([[0, 2], [3, 3], [3, 3]])
    with kernels(form):
        assert earned(graph, plans, COUNTED, Rules(), until_s) == expected


@either_form
@pytest.mark.parametrize(
    ("ride_s", "loops", "seconds"), [(250, True, 42), (250, False, 21), (140, True, 21)]
)
def test_riders_who_can_only_go_round_count_if_they_arrive_in_time(form, ride_s, loops, seconds):
    """The bus leaves stop 1 at 50 s and at 150 s, and reaches stop 2 at 200 s."""
    rules = Rules(max_wait_s=20, max_ride_s=ride_s)
    timetable = oracle.timetable_of([[0, 1, 0, 1, 2], [3, 3], [3, 3]], RACE, rules)
    graph, plans = publish(timetable, RACE, rules, 0)[0], plans_after(timetable, 0)
    counted = COUNTED._replace(simulated=Rates(jnp.zeros((STOPS, STOPS)).at[2, 1].set(1)))
    with kernels(form):
        assert earned(graph, plans, counted, rules, loops=loops) == seconds
