import datetime

import numpy as np
import pytest

from od2n_jax.demand.model import expected_requests
from tests.inputs.town import HEADER, TRIPS, load, refusal, requests_of, trips_at


def random_rows(count, seed=0, day="2024-05-21", from_h=9, hours=4):
    rng = np.random.default_rng(seed)
    minute = from_h * 60 + rng.integers(hours * 60, size=count)
    origin = rng.integers(3, size=count)
    destination = (origin + rng.integers(1, 3, count)) % 3
    rows = zip(minute, origin + 1, destination + 1, strict=True)
    return [f"{day} {m // 60:02}:{m % 60:02}:00,{o},{d}\n" for m, o, d in rows]


def test_every_row_is_a_request_or_is_listed_with_one_cause():
    scenario = load(
        requests=TRIPS
        + "2024-05-21 08:59:59,1,2\n2024-05-21 13:00:00,9,9\n2024-05-21 09:00:00,9,9\n"
        + "2024-05-21 09:00:00,2,2.0\n2024-05-21 09:00:00,,2\n,1,2\n2024-05-21 09:00:00,1,2\n"
    )
    assert len(scenario.request_ids) == 4
    causes = [
        "outside_window",
        "outside_window",
        "unknown_stop",
        "same_stop",
        "missing_stop",
        "no_time",
    ]
    assert scenario.excluded_rows.select("row", "cause").rows() == list(enumerate(causes, start=5))
    assert scenario.excluded == {cause: causes.count(cause) for cause in causes}
    assert scenario.excluded_rows.row(3) == (
        "requests.csv", 8, "same_stop", datetime.datetime(2024, 5, 21, 9), "2", "2.0",
    )  # fmt: skip


def test_several_dates_are_listed():
    requests = trips_at("2024-05-21 09:00", "2024-05-23 09:00")
    assert "2 dates: 2024-05-21, 2024-05-23" in refusal(requests=requests)
    assert "among 2024-05-21, 2024-05-23" in refusal(requests=requests, date="2024-05-22")


def test_an_empty_window_says_where_the_rows_are():
    assert "from 09:05 to 12:59" in refusal(start="14:00", end="15:00")


@pytest.mark.parametrize("end", ["02:00", "26:00"])
def test_a_window_may_cross_midnight(end):
    times = "2024-05-21 01:00", "2024-05-21 23:00", "2024-05-22 01:00", "2024-05-22 02:00"
    scenario = load(requests=trips_at(*times), start="22:00", end=end)
    assert scenario.date == datetime.date(2024, 5, 21)
    assert scenario.requests.time_s.tolist() == [23 * 3600, 25 * 3600]
    assert scenario.service.end_s == 26 * 3600


def test_a_sample_keeps_its_share_even_of_identical_rows():
    requests = trips_at(*["2024-05-21 09:00"] * 4000)
    kept = [len(load(requests=requests, sample=0.2, seed=seed).request_ids) for seed in (0, 1)]
    assert kept[0] != kept[1]
    assert all(abs(count - 800) < 4 * (4000 * 0.2 * 0.8) ** 0.5 for count in kept)


def test_a_sample_depends_neither_on_the_order_of_rows_nor_on_later_ones():
    early, late, other = (
        random_rows(900, *args, hours=2)
        for args in ((0,), (1, "2024-05-21", 11), (2, "2024-05-21", 11))
    )
    first = load(requests=HEADER + "".join(early + late), sample=0.3)
    second = load(requests=HEADER + "".join(other[:500] + early[::-1]), sample=0.3)
    before = [[r for r in requests_of(s) if r[0] < 11 * 3600] for s in (first, second)]
    assert before[0] == before[1] and 200 < len(before[0]) < 340
    assert len(first.request_ids) + first.excluded["not_sampled"] == 1800
    assert set(requests_of(second)) < set(requests_of(load(requests="requests.csv", sample=0.6)))


def test_the_history_is_sampled_too():
    history = HEADER + "".join(random_rows(4000, day="2024-05-20"))
    scenario = load(history=history, requests=HEADER + "".join(random_rows(50)), sample=0.25)
    assert expected_requests(scenario.service.demand, 32_400, 46_800) == pytest.approx(
        1000, rel=0.1
    )


def test_history_in_the_window_or_after_it_is_left_out_and_said():
    past = HEADER + "".join(random_rows(300, day="2024-05-20")) + "2024-05-21 08:59:59,1,2\n"
    later = "2024-05-21 09:00:00,1,2\n" + "".join(random_rows(99, day="2024-05-22"))
    whole = load(notes := [], history=past + later, requests="history.csv", date="2024-05-21")
    assert whole.history_used == 301 and whole.history_excluded == {"not_before_window": 100}
    assert any("100 in the evaluated window or after it" in note for note in notes)
    np.testing.assert_equal(whole.service.demand, load(history=past).service.demand)


def test_a_history_that_is_all_too_late_leaves_the_day_to_learn_from():
    scenario = load(history=TRIPS)
    assert not scenario.has_demand_model
    np.testing.assert_equal(scenario.service.demand, load().service.demand)


def test_stray_dates_missing_days_and_missing_hours_do_not_dilute_the_rate():
    days = [random_rows(600, day, f"2024-05-{day:02}", hours=1) for day in (2, 3, 10, 17)]
    history = HEADER + "2009-01-01 00:03:00,1,2\n" + "".join(row for day in days for row in day)
    model = load(history=history).service.demand
    assert expected_requests(model, 32_400, 36_000) == pytest.approx(600, rel=0.03)
