"""Rosters as operators export them: with breaks, several days and statuses."""

from datetime import time, timedelta

import polars as pl
import pytest

from tests.inputs.town import load, refusal, trips_at

NIGHT = {"requests": trips_at("2024-05-21 23:00"), "start": "22:00", "end": "04:00"}


def table(columns, *rows):
    """Each row begins with a vehicle, a start and an end."""
    return f"stop_id,vehicle,start,end{columns}\n" + "".join(f"1,{row}\n" for row in rows)


def hours(shifts, **flags):
    scenario = load(shifts=shifts, **flags)
    fleet = scenario.service.fleet
    return list(zip(scenario.vehicle_ids, fleet.start_s / 3600, fleet.end_s / 3600, strict=True))


@pytest.mark.parametrize(
    ("columns", "cells", "none", "flags"),
    [
        (",break_start,break_end", "10:00,10:45", ",", {}),
        (",Lunch From,Lunch To", "10:00 AM,10:45 AM", "00:00,00:00", {}),
        (",Break Start Time,Break Duration (min)", "10:00,45", ",0", {}),
        (",meal_start,meal_length", "10:00,0:45", "-,-", {}),
        (",Break", "10:00 - 10:45", "", {}),
        (",off,on", "10:00,10:45", ",", {"columns": "break_start=off,break_end=on"}),
    ],
)
def test_a_break_splits_its_shift(columns, cells, none, flags):
    shifts = table(columns, f"a,9:00,13:00,{cells}", f"b,9:00,13:00,{none}")
    assert hours(shifts, **flags) == [("a", 9, 10), ("a", 10.75, 13), ("b", 9, 13)]
    assert load(shifts=shifts, **flags).warnings == []
    whole = load(shifts=shifts, columns="break_start=none")
    assert (whole.vehicle_ids, whole.warnings) == (("a", "b"), [])


def test_a_shift_may_have_several_breaks_and_have_them_after_midnight():
    columns = ",Break 2 Start,Break 2 End,Break 1 Start,Break 1 End"
    shifts = table(columns, "a,22:00,04:00,02:00,02:30,23:45,00:15")
    assert hours(shifts, **NIGHT) == [("a", 22, 23.75), ("a", 24.25, 26), ("a", 26.5, 28)]


def test_a_length_of_break_is_never_taken_in_the_wrong_unit():
    times = {"start": time(9), "end": time(13), "break_start": time(10)}
    row = {"vehicle": "a", "stop_id": 1, "break_length": timedelta(minutes=30)} | times
    pl.DataFrame([row]).write_excel("roster.xlsx")
    assert hours("roster.xlsx") == [("a", 9, 10), ("a", 10.5, 13)]
    in_hours = table(",break_start,break_length", "a,9:00,13:00,10:00,0.5")
    assert "no number of minutes" in refusal(shifts=in_hours)


def test_a_break_may_be_a_row_of_its_own():
    rows = "a,9:00,13:00,Driving", "a,11:00,11:30,Meal break", "b,9:00,13:00,Driving"
    assert hours(table(",Activity", *rows)) == [("a", 9, 11), ("a", 11.5, 13), ("b", 9, 13)]


def test_a_break_does_not_renew_the_range():
    columns = ",break_start,break_end,range_km"
    shifts = table(columns, "a,9:00,13:00,10:00,11:00,90", "b,9:00,13:00,11:00,12:00,")
    fleet = load(shifts=shifts, range_km=30).service.fleet
    assert fleet.range_m.tolist() == [30_000, 60_000, 20_000, 10_000]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("12:30,13:30", "row 2: the break from 12:30 to 13:30 is not within the shift"),
        ("11:00,10:00", "is not within the shift"),
        ("10:00,", "lacks its start or its end"),
        ("noon,12:30", "break_start is 'noon', which is no time of day"),
    ],
)
def test_a_break_that_cannot_be_is_refused(cells, words):
    assert words in refusal(shifts=table(",break_start,break_end", f"a,9:00,13:00,{cells}"))


@pytest.mark.parametrize(
    ("column", "cell"), [("Unpaid break (mins)", 30), ("lunch_start", "11:00")]
)
def test_a_break_that_cannot_be_placed_is_warned_of(column, cell):
    (warning,) = load(shifts=table(f",{column}", f"a,9:00,13:00,{cell}")).warnings
    assert column in warning and "break_start=none" in warning


@pytest.mark.parametrize(
    ("columns", "other", "own"),
    [
        (",Date", "2024-05-20", "2024-05-21"),
        (",Service Date,Weekday", "22.05.2024,Wed", "21.05.2024,Tue"),
        (",day", "Monday", "Tuesday"),
        (",day", "2024-05-22", "2024-05-21"),
        (",Days", "Wed-Mon", "Mon - Fri"),
        (",Days", "weekends", '"Mon, Tues and Thu"'),
        (",Start Date,End Date", "2024-05-20,", "2024-05-21,2024-05-21"),
        (",valid_from,valid_to", "2024-01-01,2024-05-20", "2024-05-01,"),
        (",start_date,end_date,days", "2024-05-01,2024-05-31,Sa", "2024-05-01,2024-05-31,daily"),
    ],
)
def test_only_the_service_dates_rows_are_worked(columns, other, own):
    shifts = table(columns, f"a,9:00,13:00,{other}", f"b,9:00,13:00,{other}", f"a,9:00,13:00,{own}")
    assert hours(shifts) == [("a", 9, 13)]
    assert load(shifts=shifts).warnings == []


def test_shifts_of_the_days_before_and_after_count_where_they_reach_the_window():
    shifts = table(
        "",
        "early,2024-05-20 22:00,2024-05-21 10:00",
        "late,2024-05-21 21:00,2024-05-22 01:00",
        "late,2024-05-22 02:00,2024-05-22 09:00",
        "gone,2024-05-21 00:30,2024-05-21 03:00",
    )
    assert hours(shifts) == [("early", 9, 10)]
    assert hours(shifts, **NIGHT) == [("late", 22, 25), ("late", 26, 28.5)]
    by_name = table(",day", "early,22:00,10:00,Mon", "late,22:00,10:00,Tue")
    assert hours(by_name) == [("early", 9, 10)]


def test_a_roster_without_the_service_date_is_refused_unless_it_is_of_one_day():
    rows = "a,9:00,13:00,2024-05-23", "a,9:00,13:00,2024-05-24"
    error = refusal(shifts=table(",date", *rows))
    assert "no shift on Tuesday 2024-05-21" in error and "2024-05-24" in error
    simulated = {"requests": None, "od_matrix": "from,to,trips\n1,2,9\n"}
    assert "--date" in refusal(shifts=table(",date", *rows), **simulated)
    (warning,) = load(shifts=table(",date", rows[0])).warnings
    assert "is not for Tuesday 2024-05-21" in warning
    assert hours(table(",date", rows[0]), **simulated) == [("a", 9, 13)]
    assert "no day of the week" in refusal(shifts=table(",day", "a,9:00,13:00,1", "b,9:00,13:00,2"))


@pytest.mark.parametrize("day", ["2024-05-21", "Tue"])
def test_a_row_without_a_day_among_others_is_warned_of(day):
    (warning,) = load(shifts=table(",day", f"a,9:00,13:00,{day}", "b,9:00,13:00,")).warnings
    assert "every day: 3" in warning


def test_cancelled_shifts_are_left_out_whatever_else_their_rows_hold():
    rows = "a,9:00,13:00,Completed", "a,9:00,13:00,CANCELED", ",,,No show", "c,9:00,13:00,"
    shifts = table(",Duty Status", *rows)
    scenario = load(notes := [], shifts=shifts)
    assert (scenario.vehicle_ids, scenario.warnings) == (("a", "c"), [])
    assert any("CANCELED, No show, in these rows: 3, 4" in note for note in notes)
    cancelled = table(",status", "a,9:00,13:00,cancelled")
    assert "no shift is worked" in refusal(shifts=cancelled)
    assert load(shifts=cancelled, columns="shift_status=none").warnings == []


@pytest.mark.parametrize(
    ("column", "kept", "other"),
    [("status", "ok", "standby"), ("is_cancelled", "no", "yes"), ("tuesday", 1, 0)],
)
def test_other_signs_that_a_shift_is_not_worked_are_warned_of(column, kept, other):
    shifts = table(f",{column}", f"a,9:00,13:00,{kept}", f"b,9:00,13:00,{other}")
    (warning,) = load(shifts=shifts).warnings
    assert column in warning and "--shifts-where" in warning


def test_hours_without_a_vehicle_are_told_by_the_clock_on_the_wall():
    spring = {"requests": trips_at("2024-03-31 05:10"), "timezone": "Europe/Paris"}
    (warning,) = load(shifts=table("", "a,5:00,8:00"), start="1:00", end="9:00", **spring).warnings
    assert "from 01:00 to 05:00, from 08:00 to 09:00" in warning


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        (",Scheduled Break Start,Scheduled Break End", "12:15,12:45"),
        (",break_start,break_end,break_minutes", "12:15,12:45,30"),
        (",break_start,break_duration", "44100,1800"),
        (",break_start,break_duration", "44100,30"),
    ],
)
def test_a_break_is_read_whole_and_with_no_warning(columns, cells):
    rows = f"a,9:00,13:00,{cells}", "b,9:00,13:00" + "," * columns.count(",")
    assert hours(table(columns, *rows)) == [("a", 9, 12.25), ("a", 12.75, 13), ("b", 9, 13)]
    assert load(shifts=table(columns, *rows)).warnings == []


def test_a_spans_pm_is_also_that_of_its_start():
    shifts = table(",break", "a,9:00,23:00,1:00-1:30 PM", "b,9:00,23:00,11:30-12:30 PM")
    expected = [("a", 9, 13), ("a", 13.5, 15.5), ("b", 9, 11.5), ("b", 12.5, 15.5)]
    assert hours(shifts, end="15:00") == expected


@pytest.mark.parametrize(
    ("columns", "first", "second", "words"),
    [
        (",shift_type", "Morning", "Lunch", "activity=none"),
        (",shift_type", "Early", "Training", "--shifts-where 'shift_type!=Training'"),
        (",Datum", "21.05.2024", "22.05.2024", "shift_date=Datum"),
        (",lunch_out", "", "11:00", "lunch_out is not used"),
        (",break_start,break_end,break_minutes", "10:00,10:30,30", ",,45", "in these rows: 3"),
        (",status", "Available", "Sick cover", "is Sick cover are taken to be worked"),
    ],
)
def test_a_row_that_may_mean_something_else_is_warned_of(columns, first, second, words):
    shifts = table(columns, f"a,9:00,13:00,{first}", f"b,9:00,13:00,{second}")
    (warning,) = load(shifts=shifts).warnings
    assert words in warning


def test_a_break_of_other_days_than_its_shift_is_warned_of():
    rows = "a,9:00,13:00,Mon-Fri,Driving", "a,11:00,11:30,Mon-Thu,Break 1"
    (warning,) = load(shifts=table(",days,activity", *rows)).warnings
    assert "no shift of the same days: 3" in warning


def test_a_day_off_may_stand_in_place_of_the_times():
    rows = "a,9:00,13:00,Tue", "a,OFF,OFF,Wed", "b,Holiday,,Tue"
    assert hours(table(",day", *rows)) == [("a", 9, 13)]


def test_a_date_that_has_only_the_last_nights_shifts_is_warned_of():
    rows = "a,9:00,13:00,2024-05-20", "b,2024-05-20 22:00,2024-05-21 13:00,2024-05-20"
    (warning,) = load(shifts=table(",date", *rows)).warnings
    assert "no shift that starts on Tuesday" in warning
