import numpy as np
import pytest

from od2n_jax.demand.days import draw_day
from od2n_jax.demand.model import expected_requests, model_from_od_matrix, scale_model
from od2n_jax.runtime.clock import DAY_S
from tests.demand.town import steady


def test_a_day_has_the_rates_of_its_matrix_times_the_scale():
    model = scale_model(model_from_od_matrix(np.array([[999, 10, 0], [0, 0, 30], [20, 0, 0]])), 50)
    day = draw_day(model, 0, 3600, 5 * 3600)
    counts = np.bincount(3 * day.origin + day.destination, minlength=9)
    np.testing.assert_allclose(counts / 200, [0, 10, 0, 0, 0, 30, 20, 0, 0], rtol=0.08)
    assert expected_requests(model, 3600, 5 * 3600) == pytest.approx(12_000)


def test_requests_are_in_order_and_fill_exactly_the_window():
    day = draw_day(steady(100_000), 0, DAY_S - 70, DAY_S + 25)
    assert np.all(np.diff(day.time_s) >= 0)
    assert set(day.time_s) == set(range(DAY_S - 70, DAY_S + 25))
    assert {column.dtype for column in day} == {np.dtype(np.int32)}


def test_each_hour_uses_its_own_shares_on_later_days_too():
    model = steady(600)
    model.origin[1, 1:] = 0
    day = draw_day(model, 0, 2 * DAY_S, 2 * DAY_S + 7200)
    second_hour = day.time_s >= 2 * DAY_S + 3600
    assert set(day.origin[second_hour]) == {0}
    assert len(set(day.origin[~second_hour])) == 6


def test_the_seed_alone_fixes_the_day():
    first, again, other = (draw_day(steady(100), seed, 0, 3600) for seed in (7, 7, 8))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_matrix_of_zeros_gives_an_empty_day():
    assert len(draw_day(model_from_od_matrix(np.zeros((3, 3))), 0, 0, 3600).time_s) == 0
