import jax
import numpy as np
import pytest

from od2n_jax.demand.days import draw_day
from od2n_jax.demand.forecast import forecast, nothing_seen, observe
from od2n_jax.demand.model import blank_model, model_from_od_matrix, scale_model
from od2n_jax.runtime.clock import DAY_S
from tests.demand.town import PAIRS, STOPS, rates_at, steady

NINE, NOON = 9 * 3600, 12 * 3600
jit_forecast, jit_observe = jax.jit(forecast), jax.jit(observe)


def per_hour_after(model, start_s, now_s, *days):
    """The forecast for the next hour, having seen these requests."""
    seen = nothing_seen(model, start_s)
    for row in sorted(row for day in days for row in zip(*day, strict=True)):
        seen = jit_observe(seen, *row)
    return 3600 * np.asarray(jit_forecast(model, seen, now_s, now_s + 3600))


@pytest.mark.parametrize(
    ("now_s", "until_s"),
    [(NINE, NOON), (-1800, 1234), (DAY_S - 45, DAY_S + 7), (3 * DAY_S + 5, 5 * DAY_S + 999)],
)
def test_the_forecast_is_the_mean_of_the_rate_second_by_second(now_s, until_s):
    rng = np.random.default_rng(0)
    model = steady(100)._replace(
        per_s=rng.random(1440, np.float32),
        origin=rng.random((24, STOPS), np.float32),
        destination=rng.random((24, STOPS), np.float32),
    )
    second = np.arange(now_s, until_s) % DAY_S
    leaving = model.per_s[second // 60, None].astype(float) * model.origin[second // 3600]
    mean = leaving.T @ model.destination[second // 3600] / len(second) * model.pair
    seen = nothing_seen(model, now_s + 1800)
    np.testing.assert_allclose(jit_forecast(model, seen, now_s, until_s), mean, rtol=1e-4)


def test_an_empty_span_gives_the_rate_at_that_moment():
    model = steady(360)
    rate = jit_forecast(model, nothing_seen(model, NINE), NINE, NINE - 5)
    assert rate.sum() == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize("start_s", [NINE, DAY_S - 3600])
@pytest.mark.parametrize("factor", [0.3, 1, 3])
def test_the_level_follows_the_day(start_s, factor):
    day = draw_day(steady(400 * factor), 0, start_s, start_s + 7200)
    rate = per_hour_after(steady(400), start_s, start_s + 7200, day)
    assert rate.sum() == pytest.approx(400 * factor, rel=0.15)
    assert not rate.diagonal().any()


def test_a_surge_at_one_stop_is_noticed_within_minutes_and_then_forgotten():
    model = steady(120)
    crowd = np.zeros((STOPS, STOPS))
    crowd[2] = 60
    surge = draw_day(model_from_od_matrix(crowd), 1, NOON, NOON + 900)
    usual = rates_at(model, 12).sum(1)

    during = per_hour_after(model, NINE, NOON + 900, draw_day(model, 0, NINE, NOON + 900), surge)
    assert during[2].sum() > 5 * usual[2]
    assert during[5].sum() < 2 * usual[5]
    later_s = NOON + 3 * 3600
    later = per_hour_after(model, NINE, later_s, draw_day(model, 0, NINE, later_s), surge)
    assert later[2].sum() < 1.6 * usual[2]


def test_with_no_history_the_day_so_far_is_learnt():
    truth = steady(1000)
    before = per_hour_after(blank_model(STOPS), NINE, NINE)
    np.testing.assert_allclose(before[PAIRS], 2, rtol=1e-4)
    after = per_hour_after(blank_model(STOPS), NINE, NOON, draw_day(truth, 0, NINE, NOON))
    assert np.abs(after - rates_at(truth, 12)).sum() < 0.15 * 1000


def test_a_model_without_doubt_ignores_the_day():
    model = model_from_od_matrix(rates_at(steady(50), 0), adaptive=False)
    day = draw_day(scale_model(model, 10), 0, NINE, NOON)
    np.testing.assert_allclose(per_hour_after(model, NINE, NOON, day), rates_at(model, 12), 1e-4)


def test_the_forecast_stays_right_through_many_days_of_peaks_and_troughs():
    model = steady(1)._replace(per_s=np.repeat(np.float32([0.001, 0.02, 0.005]), 480))
    now_s = 4 * DAY_S + NOON
    rate = per_hour_after(model, NINE, now_s, draw_day(scale_model(model, 2), 0, NINE, now_s))
    assert rate.sum() == pytest.approx(2 * 72, rel=0.15)
