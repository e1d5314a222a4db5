"""From a file of shifts to the vehicles of a service."""

import datetime

import polars as pl
import pytest

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import background_of, load_scenario, scenario_of
from od2n_jax.scenario.settings import parse_settings
from tests.inputs.town import load, refusal, trips_at


def roster(*rows):
    return "vehicle_id,start,end,stop_id,seats\n" + "".join(f"{row}\n" for row in rows)


def shifts_of(known):
    """Id, start and end in hours, depot and seats."""
    service = known.service
    depots = [known.stops.ids[stop] for stop in service.depots]
    hours = service.fleet.start_s / 3600, service.fleet.end_s / 3600
    return list(zip(known.vehicle_ids, *hours, depots, service.fleet.seats, strict=True))


DAY = roster(
    "van,11:30,18:00,2,8",
    "007,06:00,12:00,Gare,16",
    "van,9:00,11:00,2,8",
    "night,22:00,06:00,3,4",
    "brief,13:29:30,15:00,3,4",
)
SHIFTS = [("van", 9, 11, "2", 8), ("van", 11.5, 13.5, "2", 8), ("007", 9, 12, "1", 16)]


def test_shifts_are_ordered_and_clipped():
    scenario = load(notes := [], shifts=DAY)
    assert shifts_of(scenario) == SHIFTS
    assert scenario.settings.fleet == 2 and scenario.warnings == []
    assert any("left out" in note and "rows: 5, 6" in note for note in notes)
    assert load(fleet=2).vehicle_ids == ("0", "1")


def test_the_settings_of_a_scenario_can_be_given_again():
    settings = load(shifts=DAY).settings
    for values in (settings.stored(), settings.given(), settings.model_dump(mode="json")):
        assert shifts_of(load_scenario(parse_settings(values))) == SHIFTS
    assert shifts_of(background_of(City(settings))) == SHIFTS


def test_scenarios_of_one_city_have_their_own_shifts(tmp_path):
    city = City(load(shifts=DAY).settings)
    (other := tmp_path / "other.csv").write_text(roster("a,10:00,14:00,3,"))
    second = scenario_of(city.under(city.settings.model_copy(update={"shifts": other})))
    assert shifts_of(second) == [("a", 10, 13.5, "3", UNLIMITED)] and second.warnings
    first = scenario_of(city.under(city.settings))
    assert shifts_of(first) == SHIFTS and not first.warnings


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("9:00 AM", "1:15 PM"),
        ("9h00", "13:15:00"),
        (32_400, 47_700),
        ("0900", "1315"),
        ("21/05/2024 09:00", "21/05/2024 13:15"),
        ("2024-05-21T09:00+02:00", "2024-05-21T13:15+02:00"),
        (45_433.375, 45_433 + 13.25 / 24),
        (datetime.datetime(2024, 5, 21, 9), datetime.datetime(2024, 5, 21, 13, 15)),
        (0.375, 13.25 / 24),
        (datetime.time(9), datetime.time(13, 15)),
        (datetime.timedelta(hours=9), datetime.timedelta(hours=13.25)),
    ],
)
def test_frames_and_spellings(start, end):
    frame = pl.DataFrame({"Bus": [7], "Shift start": [start], "Shift end": [end], "Depot": [3]})
    assert shifts_of(load(shifts=frame, seats=5)) == [("7", 9, 13.25, "3", 5)]


@pytest.mark.parametrize(
    "rows", [("a,21:00,00:30,1,4", "a,01:00,02:00,1,4"), ("a,21:00,24:30,1,4", "a,25:00,26:00,1,4")]
)
def test_across_midnight(rows):
    night = {"requests": trips_at("2024-05-21 23:00"), "start": "22:00", "end": "02:00"}
    expected = [("a", 22, 24.5, "1", 4), ("a", 25, 26, "1", 4)]
    assert shifts_of(load(shifts=roster(*rows), **night)) == expected


def test_small_numbers_take_the_unit_that_is_given():
    for unit, times in (("hours", "9,12.5"), ("minutes", "540,750"), ("hhmm", "900,1230")):
        shifts = roster(f"a,{times},1,4")
        assert "--numeric-times" in refusal(shifts=shifts)
        assert shifts_of(load(shifts=shifts, numeric_times=unit))[0][1:3] == (9, 12.5)
    seconds = load(shifts=roster("a,0,45000,1,4"), numeric_times="hours")
    assert shifts_of(seconds)[0][1:3] == (9, 12.5)


def test_a_long_window_and_a_change_of_the_clocks():
    assert shifts_of(load(shifts=roster("a,49:30,57:00,1,4"), end="60:00"))[0][1:3] == (49.5, 57)
    spring = {"requests": trips_at("2024-03-31 01:10"), "timezone": "Europe/Paris"}
    scenario = load(shifts=roster("a,01:30,05:00,1,4"), start="01:00", end="06:00", **spring)
    assert shifts_of(scenario)[0][1:3] == (1.5, 4)


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        (["a,12:00,10:00,1,"], {}, "row 2: the shift from '12:00' to '10:00' ends before it"),
        (["a,10:00,10:00,1,"], {}, "ends as it starts"),
        (["a,10:59,13:00,1,", "b,9:00,13:00,1,", "a,9:00,11:00,1,"], {}, "rows 4 and 2"),
        (["a,9:00,13:00,9,"], {}, "row 2: '9' is no known stop"),
        (["a,9:00,13:00,3,"], {"closed_stops": "3"}, "row 2: the stop '3' is closed"),
        (["a,14:00,18:00,1,"], {}, "no shift has a minute from 09:00 to 13:30"),
        (["a,9,13,1,"], {}, "row 2: start is '9', which is no time of day"),
        (["a,9:00,,1,"], {}, "row 2: end is ''"),
        (["a,2024-05-21,2024-05-21,1,"], {}, "start is '2024-05-21', which is no time of day"),
        ([",9:00,13:00,1,"], {}, "names no vehicle"),
        (["a,9:00,13:00,1,0"], {}, "row 2: seats is '0'"),
        (["a,9:00,13:00,1,"], {"fleet": 40}, "so --fleet cannot"),
        (["a,9:00,13:00,1,"], {"depots": "stop_id\n1\n"}, "so --depots cannot"),
    ],
)
def test_refusals(rows, flags, words):
    assert words in refusal(shifts=roster(*rows), **flags)


def test_seats():
    shifts = roster("a,9:00,13:00,1,8", "b,9:00,13:00,1,")
    for flags, seats, words in [
        ({"seats": 4}, [8, 4], "other seats than --seats 4 in these rows: 2."),
        ({}, [8, UNLIMITED], "no seats in these rows: 3."),
        ({"seats": 8}, [8, 8], None),
        ({"seats": 4, "columns": "seats=none"}, [4, 4], None),
    ]:
        scenario = load(shifts=shifts, **flags)
        assert scenario.service.fleet.seats.tolist() == seats
        assert [words in text for text in scenario.warnings] == [True] * bool(words)


def test_a_jump_between_shifts_and_hours_without_a_vehicle_are_warned_of():
    gap, jump = load(shifts=roster("a,9:00,10:00,1,", "a,10:30,12:00,2,")).warnings
    assert "from 10:00 to 10:30, from 12:00 to 13:00" in gap and "a from 1 to 2 (row 3)" in jump


def test_ids_that_differ_only_in_case_are_warned_of():
    (warning,) = load(shifts=roster("van,9:00,13:00,1,", "Van,9:00,13:00,1,")).warnings
    assert "'van' and 'Van'" in warning


def test_what_a_planner_cannot_do_is_said():
    for planner in ("mcts", "greedy"):
        load(notes := [], planner=planner, notice=5, min_riders_per_hour=1)
        assert any("sooner than --notice 5" in note for note in notes) == (planner == "greedy")
    assert "paper never does" in refusal(planner="paper", min_riders_per_hour=1)


def equipped(*cells):
    rows = (f"{number},9:00,13:00,1,{own}\n" for number, own in enumerate(cells))
    return "vehicle_id,start,end,stop_id,Wheelchair spaces,Range (km)\n" + "".join(rows)


def test_flags_fill_the_empty_cells_of_wheelchair_spaces_and_range():
    shifts = equipped("2,80.5", "0,120 km", ",", '-,"1,200.0"')
    fleet = load(shifts=shifts).service.fleet
    assert fleet.places[:, 1].tolist() == [2, 0, 0, 0]
    assert fleet.range_m.tolist() == [80_500, 120_000, UNLIMITED, 1_200_000]
    scenario = load(shifts=shifts, wheelchair_spaces=1, range_km=50)
    assert scenario.service.fleet.places[:, 1].tolist() == [2, 0, 1, 1]
    assert scenario.service.fleet.range_m[2] == 50_000 and len(scenario.warnings) == 2


@pytest.mark.parametrize("cells", ["1.5,80", "-1,80", "1,0", "1,50 miles"])
def test_spaces_or_a_range_that_cannot_be_are_refused(cells):
    assert "row 2" in (text := refusal(shifts=equipped(cells))) and "or empty it" in text


def test_a_range_that_only_some_shifts_have_is_warned_of():
    (warning,) = load(shifts=equipped("1,80", "1,#N/A")).warnings
    assert "no range in these rows: 3" in warning and "--range-km" in warning


def test_columns_that_may_be_equipment_are_warned_of_until_they_are_settled():
    shifts = "vehicle_id,start,end,stop_id,Accessible,Range\nvan,9:00,13:00,1,Y,80\n"
    spaces, reach = load(shifts=shifts).warnings
    assert "wheelchair_spaces=Accessible" in spaces and "range_km=Range" in reach
    assert load(shifts=shifts, columns="wheelchair_spaces=none,range_km=none").warnings == []
    scenario = load(shifts=shifts, columns="wheelchair_spaces=Accessible,range_km=Range")
    fleet = scenario.service.fleet
    assert (fleet.places[0, 1], fleet.range_m[0], scenario.warnings) == (1, 80_000, [])
