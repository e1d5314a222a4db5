import subprocess
import sys

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from od2n_jax.demand.fit import fit_model
from od2n_jax.demand.history import History, find_recording
from od2n_jax.demand.model import blank_model, expected_requests, scale_model
from od2n_jax.runtime.clock import DAY_S
from tests.demand.town import KM, PAIRS, STOPS, rates_at, record, steady

BOTH = pytest.mark.parametrize("forecast", ["adaptive", "paper"])
WHOLE_DAYS = [(day, 0, 24) for day in range(4)]


def per_hour(model, first, last):
    return expected_requests(model, first * 3600, last * 3600) / (last - first)


def joined(*histories):
    return History(*map(np.concatenate, zip(*histories, strict=True)))


@BOTH
@pytest.mark.parametrize(
    "spells",
    [
        pytest.param(WHOLE_DAYS, id="whole days"),
        pytest.param([(day, 9, 10) for day in range(12)], id="one hour a day"),
        pytest.param([(0, 0, 24), (1, 0, 9)], id="last day cut off"),
        pytest.param([(0, 15, 24), (1, 0, 24)], id="first day begins late"),
        pytest.param([(0, 0, 24), (7, 0, 24), (300, 0, 24)], id="days far apart"),
        pytest.param([(0, 0, 24), (1, 0, 8), (1, 14, 24)], id="an outage"),
        pytest.param([(day, 22, 26) for day in range(4)], id="nights only"),
    ],
)
def test_rates_are_per_time_recorded(forecast, spells):
    model = fit_model(record(steady(300), spells), KM, forecast)
    assert per_hour(model, 9, 13) == pytest.approx(300, rel=0.08)
    assert per_hour(model, 0, 24) == pytest.approx(300, rel=0.05)


@BOTH
def test_stray_rows_dated_far_away_change_nothing(forecast):
    history = record(steady(300), WHOLE_DAYS)
    days = np.array([-8000, -5000, -5000, -400, -30, 90, 20_000])
    strays = History(days, np.arange(7) * 9000, np.zeros(7, int), np.ones(7, int))
    clean = fit_model(history, KM, forecast)
    dirty = fit_model(joined(strays, history), KM, forecast)
    np.testing.assert_allclose(dirty.per_s, clean.per_s, rtol=1e-5)
    assert dirty.doubt.level == pytest.approx(clean.doubt.level, abs=1e-3)


@BOTH
def test_days_without_a_request_count_when_demand_is_thin(forecast):
    history = record(steady(0.5 / 24), [(0, 0, 24 * 600)])
    assert 24 * per_hour(fit_model(history, KM, forecast), 0, 24) == pytest.approx(0.5, rel=0.2)


def test_a_night_in_which_demand_dies_away_is_recorded_as_quiet():
    daylight = np.maximum(-np.cos(np.arange(1440) * 2 * np.pi / 1440), 0) ** 3
    truth = steady(1)._replace(per_s=daylight / 60)
    history = record(truth, WHOLE_DAYS)
    assert find_recording(history).days[3 * 60] == 3
    model = fit_model(history, KM)
    assert per_hour(model, 1, 4) < 0.5
    assert per_hour(model, 11, 13) == pytest.approx(per_hour(truth, 11, 13), rel=0.15)


def test_the_adaptive_model_follows_commuters_there_and_back():
    inbound, outbound = steady(200), steady(200)
    inbound = inbound._replace(pair=np.triu(inbound.pair) * 2)
    outbound = outbound._replace(pair=np.tril(outbound.pair) * 2)
    history = joined(record(inbound, [(0, 0, 12)]), record(outbound, [(0, 12, 24)]))
    adaptive, paper = (fit_model(history, KM, name) for name in ("adaptive", "paper"))
    assert rates_at(adaptive, 6)[0].sum() > 5 * rates_at(adaptive, 18)[0].sum()
    assert rates_at(paper, 6)[0].sum() == pytest.approx(rates_at(paper, 18)[0].sum(), rel=0.3)


def test_on_a_short_history_the_adaptive_shares_are_closer_to_the_truth():
    truth = steady(40)
    error = {"adaptive": 0, "paper": 0}
    for seed in range(10):
        history = record(truth, [(0, 9, 10)], seed)
        for name in error:
            error[name] += np.square(fit_model(history, KM, name).pair - truth.pair).sum()
    assert error["adaptive"] < 0.75 * error["paper"]


def test_a_long_history_outweighs_the_smoothing():
    truth = steady(500)
    odd = truth.pair.copy()
    odd[0, 5] *= 20
    truth = truth._replace(pair=odd / odd.sum())
    model = fit_model(record(truth, WHOLE_DAYS), KM)
    np.testing.assert_allclose(model.pair, truth.pair, rtol=0.2)


def test_the_paper_model_is_the_observed_fractions_and_never_adapts():
    history = History(
        np.zeros(4, int), np.arange(4), np.array([0, 0, 0, 2]), np.array([1, 1, 1, 3])
    )
    model = fit_model(history, KM, "paper")
    assert (model.pair[0, 1], model.pair[2, 3], model.pair.sum()) == (0.75, 0.25, 1)
    assert not any(np.any(doubt) for doubt in model.doubt)


def test_days_that_differ_make_the_model_doubt_its_level():
    alike = record(steady(100), [(day, 0, 24) for day in range(20)])
    unlike = joined(
        *(record(scale_model(steady(100), 0.5 + day % 2), [(day, 0, 24)], day) for day in range(20))
    )
    assert fit_model(alike, KM).doubt.level < 0.01
    assert fit_model(unlike, KM).doubt.level == pytest.approx(0.25, rel=0.15)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(-3, 3) | st.integers(-40_000, 40_000),
            st.integers(0, DAY_S - 1),
            st.integers(0, STOPS - 1),
            st.integers(1, STOPS - 1),
        ),
        max_size=12,
    ),
    spread=st.sampled_from([0, 1, 1000]),
    forecast=st.sampled_from(["adaptive", "paper"]),
)
def test_any_history_gives_a_proper_model(rows, spread, forecast):
    day, time_s, origin, step = np.array(rows, np.int32).reshape(-1, 4).T
    model = fit_model(History(day, time_s, origin, (origin + step) % STOPS), KM * spread, forecast)
    for got, like in zip(*map(jax.tree.leaves, (model, blank_model(STOPS))), strict=True):
        assert (got.shape, got.dtype) == (like.shape, like.dtype)
        assert np.all(np.isfinite(got) & (got >= 0))
    assert np.all(model.per_s > 0)
    assert not model.pair.diagonal().any()
    assert forecast == "paper" or np.all(model.pair[PAIRS] > 0)
    totals = np.einsum("ho,od,hd->h", model.origin, model.pair, model.destination)
    np.testing.assert_allclose(totals, 1, rtol=1e-4)


def test_the_default_fit_imports_neither_scikit_learn_nor_jax():
    code = (
        "import sys, numpy as np; from od2n_jax.demand.fit import History, fit_model;"
        "fit_model(History(*np.array([[0], [0], [0], [1]])), 1 - np.eye(2));"
        "assert not {'sklearn', 'jax'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
