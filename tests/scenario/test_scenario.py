import datetime

import jax
import numpy as np
import pytest

from od2n_jax.demand.model import blank_model, expected_requests
from od2n_jax.inputs import limits
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import background_of, load_scenario, real_dates, scenario_of
from od2n_jax.scenario.settings import Settings
from tests.inputs.town import HEADER, TRIPS, load, refusal, trips_at


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_with_no_files_the_day_is_simulated_and_the_same_for_every_planner():
    scenario = load_scenario(Settings())
    assert scenario.simulated and "simulated" in scenario.source and len(scenario.stops) == 67
    assert scenario.excluded == {} and scenario.excluded_rows.is_empty()
    other = load_scenario(Settings(planner="uct"))
    np.testing.assert_equal(other.requests, scenario.requests)
    np.testing.assert_equal(other.service.depots, scenario.service.depots)
    assert len(load_scenario(Settings(seed=1)).request_ids) != len(scenario.request_ids)


def test_scale_and_sample_thin_a_simulated_day_and_its_forecast_alike():
    whole, part = load_scenario(Settings()), load_scenario(Settings(demand_scale=0.5, sample=0.5))
    expected = [expected_requests(s.service.demand, 32_400, 46_800) for s in (whole, part)]
    assert expected[1] == pytest.approx(expected[0] / 4)
    assert len(part.request_ids) == pytest.approx(expected[1], rel=0.15)


def test_a_larger_fleet_only_adds_depots():
    small, large = (load_scenario(Settings(fleet=n, end="09:05")).service.depots for n in (5, 200))
    assert large[:5].tolist() == small.tolist() and len(large) == 200
    assert load_scenario(Settings(fleet=5, seed=1)).service.depots.tolist() != small.tolist()


def test_other_stops_do_not_get_the_manhattan_model():
    np.testing.assert_equal(load().service.demand, blank_model(3))
    assert "nothing to simulate them from" in refusal(requests=None)


def assert_same_arrays(one, other):
    assert jax.tree.structure(one) == jax.tree.structure(other)
    np.testing.assert_equal(jax.tree.leaves(one), jax.tree.leaves(other))


def test_the_service_does_not_depend_on_the_days_requests():
    history = TRIPS.replace("05-21", "05-20")
    busy = trips_at(*["2024-05-21 11:00"] * 50)
    assert_same_arrays(load(history=history).service, load(history=history, requests=busy).service)


def test_too_many_requests_are_refused_before_they_are_drawn(monkeypatch):
    assert "This run would need about" in refusal(stops=None, requests=None, demand_scale=1e6)
    monkeypatch.setattr(limits, "MAX_REQUESTS", 2)
    assert "gives 3 requests" in refusal()


def test_the_background_needs_no_requests():
    scenario = load(history=TRIPS.replace("05-21", "05-20"))
    background = background_of(City(Settings(stops="stops.csv", history="history.csv")))
    assert_same_arrays(background.service, scenario.service)


def test_several_real_days_equal_one_date_at_a_time():
    days = "".join(TRIPS.removeprefix(HEADER).replace("-21", f"-{day}") for day in (20, 23))
    last = load(
        requests=TRIPS + days + "2024-05-22 18:00,1,2\n", history="requests.csv", date="2024-05-23"
    )
    city = City(last.settings)
    scenarios = [
        scenario_of(city.under(last.settings.model_copy(update={"date": date})))
        for date in real_dates(city)
    ]
    assert [(s.date.day, s.history_used) for s in scenarios] == [(20, 0), (21, 3), (23, 7)]
    assert_same_arrays((scenarios[2].service, scenarios[2].requests), (last.service, last.requests))
    assert scenarios[1].settings.date == datetime.date(2024, 5, 21)


def test_the_reference_morning(data_dir):
    folder = data_dir / "manhattan-2024"
    scenario = load(stops=folder / "stops.csv", requests=folder / "day.csv")
    assert len(scenario.request_ids) == 3418 and scenario.excluded["same_stop"] == 3617 - 3418


def test_a_month_of_green_taxis_gives_247_requests_and_accounts_for_every_other_row(data_dir):
    history, requests = (data_dir / "tlc" / f"green_tripdata_2024-0{m}.parquet" for m in (2, 3))
    scenario = load(stops=None, history=history, requests=requests, date="2024-03-01", fleet=5)
    assert len(scenario.request_ids) == 247
    assert (
        sum(scenario.excluded.values()) == scenario.excluded_rows["row"].n_unique() == 57_457 - 247
    )
    assert scenario.history_used + sum(scenario.history_excluded.values()) == 53_577


def test_one_hour_a_day_is_forecast_at_the_rate_of_that_hour(data_dir):
    folder = data_dir / "manhattan-2015-hex"
    trips = folder / "trips.parquet"
    files = {"stops": folder / "stops.csv", "travel_times": folder / "travel_times.csv"}
    scenario = load(
        **files, history=trips, requests=trips, date="2015-06-02", start="08:30", end="09:30"
    )
    assert scenario.service.substrate.leg_s[0, 1:4].tolist() == [300, 600, 300]
    expected = expected_requests(scenario.service.demand, 30_600, 34_200)
    assert expected == pytest.approx(len(scenario.request_ids), rel=0.1)
