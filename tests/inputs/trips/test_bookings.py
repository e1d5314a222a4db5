"""Wanted times and parties, from files of trips to a scenario."""

import datetime

import polars as pl
import pytest

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.outputs.store.stored_run import reload_scenario
from od2n_jax.planners.service import Terms
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.findings import findings
from od2n_jax.scenario.loading import background_of, real_dates
from tests.inputs.town import load, refusal, warnings_of

H = 3600


def trips(header, *rows):
    return f"{header},origin,destination\n" + "".join(f"{row},1,2\n" for row in rows)


def wishes_of(scenario):
    """In hours: when each asked, is ready and is due. Then the party."""
    rows = zip(scenario.requests.time_s, *scenario.wishes, strict=True)
    return [(t / H, r / H, None if due == NEVER_S else due / H, n) for t, r, due, n, _ in rows]


MIXED = trips(
    "id,request_time,depart_after,arrive_by,party",
    "now,2024-05-21 09:30,,,",
    "leaves,2024-05-19 18:00,2024-05-21 10:00,,3",
    "arrives,2024-05-21 08:00,,2024-05-21 09:45,2",
    "late,2024-05-21 11:00,2024-05-21 10:50,NULL,1.0",
    "asap,2024-05-21 12:00,ASAP,,-",
    "tomorrow,2024-05-21 10:00,2024-05-22 10:00,,1",
    "at-the-end,2024-05-21 10:00,,2024-05-21 13:00,1",
)
WISHES = [
    (-30, 10, None, 3),
    (8, 8, 9.75, 2),
    (9.5, 9.5, None, 1),
    (11, 11, None, 1),
    (12, 12, None, 1),
]


def test_a_file_mixes_riders_who_ask_now_and_book_either_end():
    scenario = load(requests=MIXED, date="2024-05-21")
    assert wishes_of(scenario) == WISHES
    assert scenario.request_ids == ("leaves", "arrives", "now", "late", "asap")
    assert scenario.excluded == {"outside_window": 2} and scenario.warnings == []
    first = scenario.excluded_rows.row(0, named=True)
    assert (first["request_time"].day, first["travel_time"].day) == (21, 22)
    assert "1 books a departure and 1 an arrival" in " ".join(findings(scenario))


def test_a_frame_has_typed_columns():
    frame = pl.read_csv(MIXED.encode(), null_values=["NULL", "ASAP", "-"], try_parse_dates=True)
    assert frame["arrive_by"].dtype == pl.Datetime and frame["party"].dtype == pl.Float64
    assert wishes_of(load(requests=frame, date="2024-05-21")) == WISHES


def test_dates_are_those_of_travel():
    booked = trips("request_time,depart_after", "2024-05-02 18:00,2024-05-21 10:00")
    assert load(requests=booked).date == datetime.date(2024, 5, 21)
    settings = load(requests=MIXED, date="2024-05-21").settings
    assert [date.day for date in real_dates(City(settings))] == [21, 22]


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        (
            "Booked,For",
            "20/05/2024 18:00,21/05/2024 10:30 AM",
            {"columns": "time=Booked,depart_after=For"},
        ),
        ("request_time,Requested Pickup Time", "45432.75,45433.4375", {}),
        ("request_time,depart_after", "1716220800,1716280200", {"timezone": "Europe/Paris"}),
        (
            "request_time,depart_after",
            "2024-05-20T16:00Z,2024-05-21 10:30",
            {"timezone": "Europe/Paris"},
        ),
        ("request_time,depart_after", "2024-05-20 18:00,2024-05-21T10:30+02:00", {}),
        ("request_time,service_date,depart_after", "2024-05-20 18:00,2024-05-21,10:30", {}),
        ("request_time,date,depart_after", "2024-05-20 18:00,2024-05-21,37800", {}),
        (
            "request_time,Tag,depart_after",
            "2024-05-20 18:00,21.5.2024,10:30",
            {"columns": "travel_date=Tag"},
        ),
        (
            "booking_date,booking_time,pickup_date,desired_pickup_time",
            "2024-05-20,18:00,2024-05-21,10:30",
            {},
        ),
    ],
)
def test_spellings(header, row, flags):
    scenario = load(requests=trips(header, row), **flags)
    assert wishes_of(scenario) == [(-6, 10.5, None, 1)] and scenario.warnings == []


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("request_time,arrive_by", "2024-05-20 18:00,10:30", {}),
        ("request_time,arrive_by", "2024-05-20T16:00Z,08:30Z", {"timezone": "Europe/Paris"}),
        ("request_date,request_time,arrive_by", "2024-05-20,18:00,10:30", {}),
        ("date,request_time,arrive_by", "2024-05-21,18:00,10:30", {}),
        ("request_time,arrive_by", "18:00,10:30", {"date": "2024-05-21"}),
        ("request_time,arrive_by", "64800,37800", {"date": "2024-05-21"}),
    ],
)
def test_a_time_of_day_before_the_request_is_of_the_next_day_with_a_warning(header, row, flags):
    scenario = load(requests=trips(header, row), **flags)
    assert (scenario.date.day, wishes_of(scenario)) == (21, [(-6, -6, 10.5, 1)])
    (warning,) = scenario.warnings
    assert "row 2" in warning and "date=NAME" in warning


def test_a_time_of_day_is_on_the_local_day_of_its_request():
    rows = "2024-05-20T23:00Z,10:30", "2024-05-21T09:00Z,10:55"
    requests = trips("request_time,depart_after", *rows)
    scenario = load(notes := [], requests=requests, timezone="Europe/Paris")
    assert wishes_of(scenario) == [(1, 10.5, None, 1), (11, 11, None, 1)]
    assert scenario.warnings == [] and any("day of their request" in note for note in notes)


@pytest.mark.parametrize(
    "rows",
    [
        ("23:30,00:30", "00:15,01:00"),
        ("23:30,24:30", "24:15,25:00"),
        ("2024-05-21 23:30,24:30", "2024-05-22 00:15,25:00"),
    ],
)
def test_a_window_across_midnight(rows):
    requests = trips("request_time,depart_after", *rows)
    scenario = load(requests=requests, date="2024-05-21", start="22:00", end="02:00")
    assert wishes_of(scenario) == [(23.5, 24.5, None, 1), (24.25, 25, None, 1)]


@pytest.mark.parametrize(
    ("row", "flags"),
    [
        ("2024-03-30 18:00,2024-03-31 10:00", {"timezone": "Europe/Paris"}),
        ("2024-03-30T18:00+01:00,2024-03-31T10:00+02:00", {}),
    ],
)
def test_the_clocks_change_after_the_request(row, flags):
    scenario = load(requests=trips("request_time,depart_after", row), **flags)
    assert wishes_of(scenario) == [(-5, 10, None, 1)]


def test_the_history_is_of_travel_before_the_window():
    history = trips(
        "request_time,depart_after,arrive_by",
        "2024-05-13 20:00,2024-05-14 10:00,",
        "2024-05-13 20:00,,2024-05-14 11:00",
        "2024-05-20 09:00,2024-05-21 09:00,",
        "2024-05-21 09:00,2024-05-21 08:30,",
        "2024-05-21 09:30,,2024-05-21 08:30",
    )
    scenario = load(history=history)
    assert scenario.history_excluded == {"not_before_window": 2, "arrival_before_request": 1}
    assert background_of(City(scenario.settings)).history.time_s.tolist() == [10 * H, 11 * H]
    assert scenario.wishes is None and scenario.service.terms == Terms()


def test_rows_that_contradict_themselves_are_counted_and_warned_of():
    rows = ["09:00,10:00,11:00,1", "10:00,,09:30,1", *(f"09:00,,,{n}" for n in (0, -1, 1.5, "x"))]
    requests = trips("time,depart_after,arrive_by,party", *rows, *["09:00,,,1"] * 99)
    scenario = load(requests=requests, date="2024-05-21")
    assert scenario.excluded == {"both_times": 1, "arrival_before_request": 1, "bad_party": 4}
    assert len(scenario.warnings) == 3
    requests = trips("time,depart_after,arrive_by,party", rows[0])
    assert "--columns arrive_by=none" in refusal(requests=requests, date="2024-05-21")
    settled = load(requests=requests, date="2024-05-21", columns="arrive_by=none")
    assert wishes_of(settled) == [(9, 10, None, 1)]


def test_wanted_times_that_cannot_be_used():
    rows = "2024-05-21 09:00,2024-05-21 10:00", "2024-05-21 09:00,soon"
    requests = trips("time,depart_after", *rows)
    assert "row 3: 'soon' in depart_after" in refusal(requests=requests)
    assert load(requests=requests, bad_rows="skip").excluded == {"unreadable": 1}
    assert "time has none" in refusal(requests=trips("time,arrive_by", "09:00,2024-05-21 10:00"))
    swapped = trips("time,depart_after", "2024-05-21 10:00,2024-05-20 09:00")
    assert "before the request" in warnings_of(requests=swapped)[0]
    unset = trips("time,arrive_by", rows[0], "2024-05-21 09:30,9999-12-31 00:00")
    assert wishes_of(load(requests=unset)) == [(9, 9, 10, 1), (9.5, 9.5, None, 1)]


def test_wishes_that_no_fleet_can_meet_stay_requests():
    requests = trips("time,arrive_by,pax", "08:00,09:01,1", "09:00,,5", "09:00,,4")
    scenario = load(requests=requests, date="2024-05-21", seats=4)
    assert scenario.wishes.party.tolist() == [1, 4, 5]
    early, large = scenario.warnings
    assert "For 1 of" in early and "1 of the requests, with up to 5 people" in large


def test_terms_follow_the_columns_and_not_the_rows():
    empty = load(requests=trips("time,arrive_by", "2024-05-21 09:00,"))
    assert empty.service.terms.ahead
    alone = trips("time,Passengers", "2024-05-21 09:00,1")
    assert load(requests=alone).service.terms == Terms()
    assert load(requests=alone, seats=4).service.terms == Terms(True, 1800, wheelchair_s=180)


@pytest.mark.parametrize(
    ("header", "cell", "flags"),
    [
        ("request_time,passenger_count", 3, {}),
        ("request_time,passengers", "Ann and Bo", {}),
        ("request_time,pickup_datetime", "2024-05-21 09:20", {}),
        ("pickup_time,requested_pickup_time", "2024-05-21 09:20", {}),
        ("request_time,party", 3, {"columns": "party=none"}),
    ],
)
def test_columns_that_stay_unused(header, cell, flags):
    scenario = load(requests=trips(header, f"2024-05-21 09:00,{cell}"), seats=4, **flags)
    assert scenario.wishes is None and scenario.service.terms == Terms()


def test_files_with_and_without_wishes(tmp_path):
    (tmp_path / "a.csv").write_text(trips("time", "2024-05-21 09:00"))
    (tmp_path / "b.csv").write_text(trips("time,arrive_by,party", "08:00,10:00,2"))
    scenario = load(requests=["a.csv", "b.csv"], date="2024-05-21")
    assert wishes_of(scenario) == [(8, 8, 10, 2), (9, 9, None, 1)]


def test_a_sample_does_not_depend_on_later_requests():
    rows = [f"{99 - n},2024-05-21 08:{n:02},2024-05-21 10:00" for n in range(40)]
    header = "id,time,depart_after"
    some, more = (load(requests=trips(header, *rows[:n]), sample=0.5) for n in (20, 40))
    assert 3 < len(some.request_ids) < 17
    assert more.request_ids[: len(some.request_ids)] == some.request_ids


def test_a_surge_is_of_single_riders_who_ask_now():
    surge = "stops=1,start=09:00,end=11:00,requests=30"
    scenario = load(requests=MIXED, date="2024-05-21", surge=surge)
    rows = dict(zip(scenario.request_ids, wishes_of(scenario), strict=True))
    extra = [rows.pop(name) for name in list(rows) if name.startswith("surge")]
    assert list(rows.values()) == WISHES
    assert extra and all(row == (row[0], row[0], None, 1) for row in extra)


def test_a_run_from_before_wishes_were_read_is_reloaded_without_them(tmp_path):
    scenario = load(requests=MIXED, date="2024-05-21")
    summary = {"input_sha256": scenario.input_sha256, "working_directory": None}
    summary["settings"] = scenario.settings.stored()
    assert wishes_of(reload_scenario(tmp_path, summary)) == WISHES
    del summary["settings"]["shifts"]
    old = reload_scenario(tmp_path, summary)
    assert old.wishes is None and old.request_ids == (
        "now",
        "at-the-end",
        "tomorrow",
        "late",
        "asap",
    )


def places_of(header, *rows, **flags):
    asked = (f"2024-05-21 09:{minute:02},{row}" for minute, row in enumerate(rows))
    scenario = load(requests=trips(f"request_time,{header}", *asked), **flags)
    return scenario, list(zip(scenario.wishes.party, scenario.wishes.wheelchairs, strict=True))


def test_wheelchairs_are_counts_or_a_yes_and_are_part_of_the_party():
    cells = "2", "Yes", "x", "TRUE", "1.0", "no", "0", "", "n/a"
    scenario, places = places_of("Wheelchair", *cells, wheelchair_spaces=2)
    assert places == [(2, 2), *[(1, 1)] * 4, *[(1, 0)] * 4] and not scenario.warnings
    assert scenario.service.terms.reserves
    assert "Of the requests, 5 have wheelchairs, 6 in all." in findings(scenario)
    assert places_of("party,wheelchairs", "3,y", ",2", "2,")[1] == [(3, 1), (2, 2), (2, 0)]


@pytest.mark.parametrize(
    ("row", "cause"), [("1,2", "more wheelchairs than the party"), ("1,maybe", "neither a whole")]
)
def test_a_count_of_wheelchairs_that_cannot_be_is_refused_or_skipped(row, cause):
    with pytest.raises(InputError, match=f"row 3: wheelchairs is .*{cause}"):
        places_of("party,wheelchairs", "1,1", row)
    scenario, places = places_of("party,wheelchairs", "1,1", row, bad_rows="skip")
    assert places == [(1, 1)] and scenario.excluded == {"unreadable": 1}
    assert places_of("party,wheelchairs", row, columns="wheelchairs=none")[1] == [(1, 0)]


def test_wheelchairs_without_a_space_are_warned_of_and_need_no_seat():
    (warning,) = places_of("party,wheelchairs", "2,1", "1,0", seats=1)[0].warnings
    assert warning.startswith("No vehicle has a wheelchair space for 1 of the requests")
    assert not places_of("party,wheelchairs", "2,1", seats=1, wheelchair_spaces=1)[0].warnings
