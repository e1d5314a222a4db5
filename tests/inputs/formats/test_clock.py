import polars as pl
import pytest

from tests.inputs.town import REQUESTS, TRIPS, load, refusal, requests_of, trips_at

NIGHT = {"start": "01:00", "end": "04:00"}


@pytest.mark.parametrize(
    "time",
    [
        "2024-05-21T07:05:00Z",
        "2024-05-21 07:05:00 UTC",
        "1716275100",
        "1716275100999",
        "2024-05-21T12:35:00+05:30",
    ],
)
def test_times_from_another_clock_need_the_time_zone(time):
    assert "--timezone" in refusal(requests=trips_at(time))
    assert requests_of(load(requests=trips_at(time), timezone="Europe/Paris")) == REQUESTS[:1]


def test_the_built_in_stops_know_their_time_zone():
    scenario = load(
        stops=None, requests=trips_at("2024-05-21T13:05:00Z").replace("1,2\n", "4,12\n")
    )
    assert requests_of(scenario) == [(32_700, "4", "12")]


def test_a_parquet_file_may_declare_its_zone():
    winter = pl.read_csv(TRIPS.replace("-05-", "-01-").encode(), try_parse_dates=True)
    local = winter.with_columns(pl.col("request_time").dt.replace_time_zone("Europe/London"))
    local.write_parquet("trips.parquet")
    assert requests_of(load(requests="trips.parquet")) == REQUESTS


@pytest.mark.parametrize("timezone", [None, "Europe/Paris"])
def test_an_hour_that_happens_twice_is_planned_twice(timezone):
    times = "01:30+02:00", "02:30+02:00", "02:10+01:00", "03:59+01:00", "04:00+01:00"
    requests = trips_at(*(f"2024-10-27T{time}" for time in times))
    scenario = load(requests=requests, timezone=timezone, **NIGHT)
    assert (scenario.requests.time_s // 60).tolist() == [90, 150, 190, 299]
    assert (scenario.service.start_s, scenario.service.end_s) == (3600, 5 * 3600)


def test_an_hour_that_is_skipped_leaves_no_gap():
    requests = trips_at("2024-03-31 01:59", "2024-03-31 03:01")
    scenario = load(notes := [], requests=requests, timezone="Europe/Paris", **NIGHT)
    assert (scenario.requests.time_s // 60).tolist() == [119, 121]
    assert scenario.service.end_s == 3 * 3600
    assert any("lasts 2 hours" in note for note in notes)
    assert "window is empty" in refusal(
        requests=requests, timezone="Europe/Paris", start="02:00", end="03:00"
    )


def test_a_morning_after_the_change_keeps_the_times_on_the_wall():
    scenario = load(requests=TRIPS.replace("05-21", "03-31"), timezone="Europe/Paris")
    assert requests_of(scenario) == REQUESTS


def test_offsets_of_no_one_zone_need_the_flag():
    times = "09:00+01:00", "10:10+02:00", "09:20+01:00", "10:30+02:00"
    requests = trips_at(*(f"2024-01-10T{time}" for time in times))
    assert "any one time zone" in refusal(requests=requests)
    scenario = load(requests=requests, timezone="Europe/Paris")
    assert (scenario.requests.time_s // 60).tolist() == [540, 550, 560, 570]


def test_a_placeholder_date_is_only_outside_the_window():
    requests = TRIPS + "0001-01-01 00:00:00,1,2\n9999-12-31 23:59:59,1,2\n"
    scenario = load(requests=requests, history=requests, timezone="Europe/Paris")
    assert requests_of(scenario) == REQUESTS
    assert scenario.excluded == {"outside_window": 2}
