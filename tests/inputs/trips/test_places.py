"""Placeholders, station ids that moved, and the 180th meridian."""

import numpy as np
import pytest

from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import real_dates, scenario_of
from od2n_jax.scenario.settings import parse_settings
from od2n_jax.scenario.stop_choice import propose_stops
from tests.inputs.town import STOPS, load, requests_of, warnings_of

HEADER = "time,origin,origin_lat,origin_lon,destination,destination_lat,destination_lon\n"
ONE, TWO, THREE = "1,48.850,2.35", "2,48.859,2.35", "3,48.868,2.35"
OLD_THREE = "3,48.940,2.35"


def rows(day, origin, destination, count=1):
    return f"2024-05-{day} 09:00,{origin},{destination}\n" * count


DAY = rows(21, ONE, TWO, 3) + rows(21, TWO, THREE, 3)
PAST = rows(14, ONE, TWO, 2) + rows(14, ONE, OLD_THREE, 8)


def places(scenario):
    return dict(zip(scenario.stops.ids, scenario.stops.lat.tolist(), strict=True))


@pytest.mark.parametrize("stops", ["from-trips", STOPS])
@pytest.mark.parametrize(
    "word", ["NULL", "NA", "n/a", r"\N", "None", "-", "Unknown", "nan", "<NA>", "#N/A", "-1", "0"]
)
def test_a_placeholder_goes_by_its_coordinates(word, stops):
    loose = "".join(
        rows(21, word + start[1:], end) for start, end in ((ONE, TWO), (TWO, ONE), (THREE, ONE))
    )
    scenario = load(stops=stops, requests=HEADER + DAY + loose)
    assert scenario.stops.ids == ("1", "2", "3") and scenario.excluded == {}
    assert (32_400, "3", "1") in requests_of(scenario)


def test_a_placeholder_without_coordinates_is_missing_and_names_nothing():
    assert load(requests=HEADER + DAY + rows(21, "NULL,,", TWO)).excluded == {"missing_stop": 1}
    assert load(requests=HEADER + DAY + f"NULL,{ONE},{TWO}\n").excluded == {"no_time": 1}
    named = HEADER.replace("time,", "time,origin_name,") + "".join(
        f"2024-05-21 09:00,{name},{ONE},{TWO}\n" for name in ("NULL", "NULL", "Gare")
    )
    assert load(stops="from-trips", requests=named).stops.names == ("Gare", "")


@pytest.mark.parametrize("code", ["NA", "0"])
def test_a_station_may_be_called_as_a_placeholder_is(code):
    requests = HEADER + DAY.replace(",3,", f",{code},")
    assert places(load(stops="from-trips", requests=requests))[code] == 48.868


def test_a_stop_called_na_takes_only_the_ends_that_may_be_there():
    requests = HEADER + DAY + rows(21, "NA,48.850,2.35", TWO) + rows(21, "NA,,", ONE)
    requests = requests.replace(",3,", ",NA,")
    found = requests_of(load(stops=STOPS.replace("\n3,", "\nNA,"), requests=requests))
    assert found.count((32_400, "1", "2")) == 4 and (32_400, "NA", "1") in found


def test_an_id_that_is_used_everywhere_is_no_station():
    loose = "".join(rows(21, f"street,{48.84 + 0.004 * k:.3f},2.35", TWO) for k in range(10))
    flags = {"stops": "from-trips", "requests": HEADER + DAY + loose}
    assert load(**flags).stops.ids == ("1", "2", "3")
    assert "marked street lie all over" in warnings_of(**flags)[0]


@pytest.mark.parametrize(("date", "lat"), [("2024-05-21", 48.868), ("2024-05-14", 48.94)])
def test_a_reused_id_stands_where_it_stood_on_the_day(date, lat):
    flags = {"stops": "from-trips", "requests": HEADER + PAST + DAY, "date": date}
    scenario = load(**flags)
    assert places(scenario) == {"1": 48.85, "2": 48.859, "3": lat}
    assert set(scenario.excluded) == {"outside_window"}
    assert "3 stood 8.0 km away on 2024-05" in warnings_of(**flags)[0]


@pytest.mark.parametrize("stops", ["from-trips", STOPS])
def test_history_at_the_old_place_is_no_demand_at_the_new(stops):
    flags = {"stops": stops, "requests": HEADER + DAY}
    flags["history"] = HEADER + PAST + rows(14, TWO, "3,,")
    scenario = load(**flags)
    assert places(scenario)["3"] == 48.868 and scenario.excluded == {}
    assert (scenario.history_used, scenario.history_excluded) == (2, {"too_far_from_stop": 9})
    assert len(warnings_of(**flags)) == 1


def test_over_several_dates_each_place_is_a_stop(tmp_path):
    (tmp_path / "trips.csv").write_text(HEADER + PAST + DAY)
    settings = parse_settings({"stops": "from-trips", "requests": "trips.csv"})
    city = City(settings)
    days = [
        scenario_of(city.under(settings.model_copy(update={"date": date})))
        for date in real_dates(city)
    ]
    assert places(days[0]) == {"1": 48.85, "2": 48.859, "3": 48.868, "3~2": 48.94}
    assert [requests_of(day)[-1][2] for day in days] == ["3~2", "3"]
    assert "may differ from od2n evaluate" in days[1].warnings[-1]
    assert "may differ" not in str(scenario_of(City(days[1].settings)).warnings)


def test_two_busy_places_on_one_day_are_two_stops():
    requests = HEADER + rows(21, ONE, THREE, 7) + rows(21, ONE, OLD_THREE, 6)
    assert places(load(stops="from-trips", requests=requests))["3~2"] == 48.94


@pytest.mark.parametrize("stops", ["from-trips", STOPS])
def test_a_few_stray_fixes_are_no_second_place(stops):
    strays = rows(21, ONE, OLD_THREE, 2) + rows(14, ONE, "3,45.5,-73.6")
    flags = {"stops": stops, "requests": HEADER + DAY * 2 + strays, "date": "2024-05-21"}
    assert warnings_of(**flags) == []
    scenario = load(**flags)
    assert places(scenario)["3"] == 48.868 and len(scenario.request_ids) == 14


@pytest.mark.parametrize("stops", ["from-trips", STOPS])
def test_the_ids_of_zones_are_not_taken_for_moved_stations(stops):
    rng = np.random.default_rng(0)

    def end(zone):
        return f"{zone},{48.841 + 0.009 * zone:.4f},{2.35 + rng.uniform(-0.03, 0.03):.4f}"

    trips = "".join(rows(10 + k % 12, end(1 + k % 3), end(1 + (k + 1) % 3)) for k in range(36))
    assert warnings_of(stops=stops, requests=HEADER + trips, date="2024-05-21") == []


def test_a_town_on_the_180th_meridian(tmp_path):
    west, east = "1,-16.8,179.99", "2,-16.8,-179.99"
    trips = rows(21, west, "3,-16.81,179.9998") + rows(21, east, "3,-16.81,-179.9996")
    trips += rows(21, ",-16.81,-179.9999", ",-16.8,180.01")
    trips = trips.replace("09:00", "09:00+12:00")
    scenario = load(stops="from-trips", requests=HEADER + trips)
    assert scenario.stops.lon.tolist() == pytest.approx([179.99, -179.99, -179.9999])
    assert [request[1:] for request in requests_of(scenario)] == [
        ("1", "3"),
        ("2", "3"),
        ("3", "2"),
    ]
    two = load(stops="from-trips", requests=HEADER + rows(21, west, east).replace(":00", ":00+12"))
    assert len(two.request_ids) == 1

    (tmp_path / "far.csv").write_text(
        HEADER + rows(21, west, east, 20) + rows(21, "1,5,9", "2,6,9")
    )
    proposed = propose_stops(City(parse_settings({"history": "far.csv"})), 2, (), None)
    assert sorted(proposed.lon) == [-179.99, 179.99]
