"""What a file of events comes to on one day."""

import polars as pl
import pytest

from od2n_jax import InputError
from od2n_jax.network.disruptions import EVERY_VEHICLE, Event
from od2n_jax.scenario.findings import findings
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import parse_settings

HEADER = "time,vehicle_id,event,minutes\n"
LATE, BREAKDOWN, BACK = Event.LATE, Event.BREAKDOWN, Event.BACK


@pytest.fixture
def load(hamlet, tmp_path):
    def load(text, **settings):
        if isinstance(text, str):
            (tmp_path / "events.csv").write_text(text)
            text = tmp_path / "events.csv"
        fleet = {"fleet": None if "shifts" in settings else 2}
        given = hamlet | fleet | {"events": text, "start": "09:00", "end": "10:00"} | settings
        return load_scenario(parse_settings(given))

    return load


def events(scenario):
    return [(time_s / 60, *rest) for time_s, *rest in scenario.disruptions.events]


def test_rows_become_reports_in_order_of_time(load):
    scenario = load(HEADER + "09:20,1,breakdown,15\n09:10,,late,2.5\n09:30,0,Breakdown,\n")
    assert events(scenario) == [
        (550, LATE, EVERY_VEHICLE, 150),
        (560, BREAKDOWN, 1, 0),
        (570, BREAKDOWN, 0, 0),
        (575, BACK, 1, 0),
    ]
    assert "The day's events are 1 delay and 2 breakdowns, of which 1 ends." in findings(scenario)
    assert any(name.endswith("events.csv") for name in scenario.input_sha256)


def test_a_frame_whose_ids_became_floats_reads_like_its_file(load):
    columns = {"time": ["09:10", "09:20"], "vehicle_id": [1.0, None], "event": ["late"] * 2}
    scenario = load(pl.DataFrame(columns | {"minutes": [5, 1]}), columns="time=Booked")
    assert events(scenario) == [(550, LATE, 1, 300), (560, LATE, EVERY_VEHICLE, 60)]


def test_the_whole_fleet_can_stop_and_come_back_one_by_one(load):
    scenario = load(HEADER + "09:10,,breakdown,\n09:20,1,back,\n09:30,,back,\n")
    assert [row[:3] for row in events(scenario)] == [
        (550, BREAKDOWN, 0),
        (550, BREAKDOWN, 1),
        (560, BACK, 1),
        (570, BACK, 0),
    ]


@pytest.mark.parametrize("time", ["00:20", "24:20", "2024-05-22 00:20"])
def test_a_time_past_midnight_is_the_next_morning(load, time):
    scenario = load(HEADER + f"{time},0,late,1\n", start="23:30", end="24:30", date="2024-05-21")
    assert events(scenario) == [(1460, LATE, 0, 60)]


def test_other_days_count_only_with_a_breakdown_that_is_known_to_last(load):
    rows = "05-19 09:00,0,breakdown,", "05-20 09:00,1,breakdown,", "05-21 09:15,1,back,"
    text = HEADER + "".join(f"2024-{row}\n" for row in (*rows, "05-22 09:30,0,late,5"))
    assert events(load(text, date="2024-05-21")) == [(0, BREAKDOWN, 1, 0), (555, BACK, 1, 0)]
    with pytest.raises(InputError, match=r"several days.*--date"):
        load(text)


def test_times_follow_the_clock_on_the_wall_and_lengths_do_not(load):
    night = {"start": "01:00", "end": "04:00", "date": "2024-03-10"}
    text = HEADER + "01:50,0,breakdown,30\n03:10,1,late,1\n"
    found = events(load(text, timezone="America/New_York", **night))
    assert found == [(110, BREAKDOWN, 0, 0), (130, LATE, 1, 60), (140, BACK, 0, 0)]


def test_a_smaller_fleet_goes_without_the_events_of_vehicles_that_it_lacks(load):
    scenario = load(HEADER + "09:10,7,breakdown,5\n09:20,0,late,1\n")
    assert events(scenario) == [(560, LATE, 0, 60)]
    assert any("their events are left out: 7." in text for text in scenario.warnings)


def test_a_roster_names_the_vehicles(load, tmp_path):
    rows = "van,09:00,09:30,C", "van,09:40,10:30,C", "bus,09:00,10:30,D", "owl,20:00,22:00,C"
    (shifts := tmp_path / "shifts.csv").write_text(
        "\n".join(["vehicle_id,start,end,stop_id", *rows])
    )
    scenario = load(
        HEADER + "09:10,Bus,late,1\n09:20,owl,late,1\n09:50,van,late,1\n", shifts=shifts
    )
    assert events(scenario) == [(550, LATE, 2, 60), (590, LATE, 0, 60)]
    with pytest.raises(InputError, match=r"row 2: there is no vehicle '0'.* are van, bus, owl"):
        load(HEADER + "09:10,0,late,1\n", shifts=shifts)


def test_events_that_miss_the_window_are_a_warning(load):
    assert any("has no event from 09:00" in w for w in load(HEADER + "21:10,0,late,1\n").warnings)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("09:10,van,late,1", "row 2: there is no vehicle 'van'. Vehicles are numbered from 0"),
        ("09:10,unknown,late,1", "there is no vehicle 'unknown'"),
        ("09:10,0,flood,1", "row 2: event is 'flood', which is not late, breakdown or back"),
        ("09:10,0,late,", "row 2: minutes is '', which is no number of minutes"),
        ("09:10,0,breakdown,#DIV/0!", "no number of minutes"),
        ("09:10,0,late,-2", "no number of minutes"),
        ("09:10,0,late,1:30", "hours and minutes, or minutes and seconds"),
        ("09:10,0,breakdown,0", "would take no time"),
        (",0,late,1", "row 2: time is '', which is no time of day"),
        ("09:10,0,back,", "row 2: vehicle '0' is back, but is not broken down"),
        ("09:10,0,breakdown,\n09:20,0,back,5", "row 3: minutes is '5', but a vehicle is back"),
        ("09:10,0,breakdown,\n09:20,0,breakdown,", "row 3: .* still broken down, since row 2"),
        ("09:10,0,breakdown,30\n09:20,0,back,", "row 3: .* before the minutes of row 2"),
        ("2024-05-21 09:10,0,late,1\n09:20,0,late,1", "row 3: .* has no date"),
    ],
)
def test_a_faulty_row_is_named(load, rows, message):
    with pytest.raises(InputError, match=message):
        load(HEADER + rows + "\n")
