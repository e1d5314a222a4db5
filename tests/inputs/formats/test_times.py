import datetime

import polars as pl
import pytest

from tests.inputs.town import load, refusal, requests_of, trips_at

MAY_21 = datetime.date(2024, 5, 21)


def seconds(*times, **flags):
    return load(requests=trips_at(*times), **flags).requests.time_s.tolist()


@pytest.mark.parametrize(
    ("time", "after_noon_s"),
    [
        ("2024-05-21T12:05:07", 307),
        ("2024-05-21 12:05:07.999999", 307),
        ("2024-05-21 12:05:07,5", 307),
        ("2024-05-21T12:05", 300),
        ("2024/5/21 12:05:07", 307),
        ("21/05/2024 12:05:07", 307),
        ("21.05.2024, 12:05 Uhr", 300),
        ("21.5.2024 12.05.07", 307),
        ("21/05/24 12:05", 300),
        ("21-05-2024 12h05", 300),
        ("5/21/2024 12:05:07 PM", 307),
        ("5/21/24 12:05\u202fp.m.", 300),
        ("5/21/2024 12 pm", 0),
        ("12:05:07 21/05/2024", 307),
        ("21 May 2024 12:05:07", 307),
        ("21-MAY-24 12:05:07", 307),
        ("Tuesday, May 21st, 2024 at 12:05 PM", 300),
        ("Tue May 21 12:05:07 CEST 2024", 307),
        ("Tue, 21 May 2024 12:05:07 +0200", 307),
        ("2024年5月21日 12:05", 300),
        ("20240521T120507", 307),
        ("20240521120507", 307),
        ("202405211205", 300),
        ("45433.503553", 307),
        ("45433,503553", 307),
        ("2024-05-21T12:05:07+02:00", 307),
        ("2024-05-21 12:05:07.25+02", 307),
        ("2024-05-21T12:05+02:00[Europe/Paris]", 300),
    ],
)
def test_spellings_of_one_moment(time, after_noon_s):
    scenario = load(requests=trips_at(time))
    assert scenario.date == MAY_21
    assert scenario.requests.time_s.tolist() == [43_200 + after_noon_s]


def test_spellings_may_be_mixed_and_twelve_am_is_midnight():
    times = "5/21/2024 12:00:01 AM", "2024-05-21", "45433.25", "5/21/2024 1:00 PM"
    assert seconds(*times, start="00:00", end="24:00") == [0, 1, 21_600, 46_800]


@pytest.mark.parametrize(
    "time",
    [
        "soon",
        "2024-05-21 25:00:00",
        "2024-05-21 09:61:00",
        "2024-05-21 09:00:75",
        "2024-02-30 09:00:00",
        "May 2024 09:00",
        "5/21/2024 13:00 AM",
        "09:30",
        "1234",
    ],
)
def test_an_unreadable_time_stops_the_run_unless_bad_rows_are_skipped(time):
    requests = trips_at("2024-05-21 09:00:00", time)
    message = refusal(requests=requests)
    assert "requests.csv, row 3" in message and "--bad-rows skip" in message
    assert load(requests=requests, bad_rows="skip").excluded == {"unreadable": 1}


def test_day_and_month_in_doubt_need_the_flag():
    requests = trips_at("03/04/2024 09:00")
    assert "--date-order dmy for 3 April 2024, or --date-order mdy" in refusal(requests=requests)
    assert load(requests=requests, date_order="dmy").date == datetime.date(2024, 4, 3)
    assert load(requests=requests, date_order="mdy").date == datetime.date(2024, 3, 4)


def test_a_short_year_between_dashes_could_come_first():
    assert "--date-order ymd for 21 May 2024" in refusal(requests=trips_at("24-05-21 09:00"))
    assert load(requests=trips_at("24/05/21 09:00"), date_order="ymd").date == MAY_21


def test_another_row_settles_day_and_month():
    assert seconds("03/04/2024 09:00", "13/04/2024 10:00", date="2024-04-03") == [32_400]
    assert seconds("04/04/2024 09:00") == [32_400]


def test_a_file_that_mixes_both_orders_or_defies_the_flag_is_refused():
    assert "not a readable" in refusal(requests=trips_at("13/04/2024 09:00", "04/14/2024 09:00"))
    assert "--date-order mdy" in refusal(requests=trips_at("13/04/2024 09:00"), date_order="mdy")


def test_date_and_time_may_have_a_column_each():
    text = "Start Date;Start Time;From;To\n21/05/2024;9:05;1;2\n;9:06;1;2\n"
    scenario = load(requests=text, bad_rows="skip")
    assert requests_of(scenario) == [(32_700, "1", "2")]
    assert scenario.excluded == {"unreadable": 1}


@pytest.mark.parametrize("write", [pl.DataFrame.write_parquet, pl.DataFrame.write_excel])
def test_typed_columns_of_dates_and_of_times(write):
    row = {"date": MAY_21, "time": datetime.time(9, 5, 7), "origin": 1, "destination": 2}
    write(pl.DataFrame([row]), "trips.xlsx")
    assert requests_of(load(requests="trips.xlsx")) == [(32_707, "1", "2")]


def test_half_of_a_moment_is_not_enough():
    assert "without a time of day" in refusal(requests=trips_at("2024-05-21"))
    assert "without a date" in refusal(requests=trips_at("09:30"))
