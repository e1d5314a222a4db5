"""Times without a date, past midnight, or as bare numbers."""

import datetime
import io
import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from od2n_jax.inputs.formats.workbooks import _counts_from_1904
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import background_of
from od2n_jax.scenario.settings import parse_settings
from tests.inputs.town import HEADER, TRIPS, load, refusal, trips_at, warnings_of

MAY_21 = datetime.date(2024, 5, 21)
NIGHT = {"date": MAY_21, "start": "23:00", "end": "02:00"}


def seconds(*times, **flags):
    return load(requests=trips_at(*times), **{"date": MAY_21} | flags).requests.time_s.tolist()


def beside_dates(*times):
    return "date," + HEADER + "".join(f"21/05/2024,{time},1,2\n" for time in times)


@pytest.mark.parametrize(
    "times",
    [
        ("32707", "45433"),
        ("32707.0", "45433.0"),
        ("32707.9", "45433.25"),
        ("9:05:07", "12:37:13 PM"),
        ("0 days 09:05:07", "0 days 12:37:13"),
        ("0.378553", "0.525845"),
    ],
)
def test_times_of_day_take_the_date_from_the_flag_or_a_column(times):
    assert seconds(*times) == [32_707, 45_433]
    assert load(requests=beside_dates(*times)).requests.time_s.tolist() == [32_707, 45_433]
    assert warnings_of(requests=trips_at(*times), date=MAY_21) == []
    assert "--date YYYY-MM-DD" in refusal(requests=trips_at(*times))


def test_seconds_may_lie_outside_the_range_of_serial_numbers():
    assert seconds(0, 4000, 90_000, start="00:00", end="26:00") == [0, 4000, 90_000]
    assert seconds(36_600, 36_660) == [36_600, 36_660]


@pytest.mark.parametrize("mark", ",. ")
def test_seconds_may_have_a_mark_between_thousands(mark):
    assert seconds(f"32{mark}412", f"45{mark}000") == [32_412, 45_000]
    assert seconds("9.125", "10.500", numeric_times="hours") == [32_850, 37_800]


def test_seconds_with_decimals_may_be_close_together():
    assert seconds("36000.5", "36037.8", "36075.1") == [36_000, 36_037, 36_075]


@pytest.mark.parametrize("dummy", ["1900-01-01", "1970-01-01"])
def test_a_column_of_dates_overrules_a_dummy_date(dummy):
    scenario = load(requests=beside_dates(f"{dummy} 09:30:00"))
    assert (scenario.date, scenario.requests.time_s.tolist()) == (MAY_21, [34_200])


def test_serial_numbers_stay_dates_even_over_many_years():
    assert seconds("45433.5", "45434.5") == [43_200]
    assert seconds("45433.5", 0, 0, bad_rows="skip") == [43_200]
    years = [f"{45_433 - 700 * k + 32_707 / 86_400:.8f}" for k in range(8)]
    assert seconds(*years) == [32_707]
    assert "without a time of day" in refusal(requests=trips_at(45_433, 45_434), date=MAY_21)


def test_doubts_about_numbers_are_named_and_the_flag_settles_them():
    either = trips_at("39600.5", "45433.5")
    assert "--numeric-times days or" in warnings_of(requests=either, date=MAY_21)[0]
    assert warnings_of(requests=either, date=MAY_21, numeric_times="seconds") == []
    assert seconds("39600.5", "45433.5", numeric_times="days") == [43_200]
    small = {"requests": trips_at(545, 1230), "date": MAY_21, "start": "00:00"}
    assert "--numeric-times minutes, hhmm" in warnings_of(**small)[0]
    assert "--numeric-times hhmmss" in refusal(requests=beside_dates(90_507, 123_000))
    assert "--numeric-times hours" in refusal(requests=beside_dates(9.5, 12))


@pytest.mark.parametrize(
    ("unit", "time"), [("minutes", 570), ("hours", 9.5), ("hhmm", "0930"), ("hhmmss", 93_000)]
)
def test_other_units(unit, time):
    assert seconds(time, numeric_times=unit) == [34_200]


def test_a_number_that_is_no_time_is_named():
    message = refusal(requests=trips_at(930, 975), date=MAY_21, numeric_times="hhmm")
    assert "row 3: '975'" in message
    assert "row 4: 'soon'" in refusal(requests=trips_at(32_400, 40_000, "soon"), date=MAY_21)


def test_past_midnight_belongs_to_the_service_date():
    due = [85_800, 87_000, 91_800]
    assert seconds("23:50", "24:10", "25:30:00", **NIGHT) == due
    assert seconds("23:50", "00:10", "01:30", **NIGHT) == due
    assert seconds("2024-05-21 23:50", "2024-05-21 24:10", "2024-05-21 25:30", **NIGHT) == due
    assert seconds("00:10", "24:10", **NIGHT) == [87_000]
    scenario = load(requests=beside_dates("23:50", "24:10", "25:30"), start="23:00", end="02:00")
    assert scenario.date == MAY_21 and scenario.requests.time_s.tolist() == due


def test_typed_times_and_durations_in_frames():
    ends = {"origin": [1], "destination": [2]}
    clock = pl.DataFrame({"time": [datetime.time(23, 5, 7, 900_000)], **ends})
    assert load(requests=clock, **NIGHT).requests.time_s.tolist() == [83_107]
    for frame in (pl.DataFrame, pd.DataFrame):
        late = frame({"time": [datetime.timedelta(hours=25, seconds=7.5)], **ends})
        assert load(requests=late, **NIGHT).requests.time_s.tolist() == [90_007]
        assert load(requests=frame({"time": [90_007], **ends}), **NIGHT, numeric_times="seconds")


def test_each_history_without_dates_is_a_past_day(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(trips_at(32_400, 40_000))
    assert load(history=["a.csv", "b.csv"]).history_used == 4
    assert "--columns date=NAME" in warnings_of(history="a.csv")[0]
    settings = parse_settings({"stops": "stops.csv", "history": ["a.csv", "b.csv"]})
    history = background_of(City(settings)).history
    assert len(set(history.day)) == 2 and set(history.time_s) == {32_400, 40_000}
    settings = settings.model_copy(update={"date": MAY_21})
    days = pl.from_epoch(City(settings).history.rows["wall_s"]).dt.date().unique().sort()
    assert days.to_list() == [datetime.date(2024, 5, 7), datetime.date(2024, 5, 14)]


def test_requests_without_dates_do_not_foretell_themselves(tmp_path):
    (tmp_path / "past.csv").write_text(TRIPS.replace("05-21", "05-20"))
    history = [tmp_path / "requests.csv", "past.csv"]
    scenario = load(requests=trips_at("08:00", "10:00"), history=history, date=MAY_21)
    assert (scenario.history_used, scenario.history_excluded) == (4, {"not_before_window": 1})


def workbook(from_1904, header, *rows):
    """A cell is a value, or a value and its format."""
    with xlsxwriter.Workbook("trips.xlsx", {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*header, "origin", "destination"])
        for row, cells in enumerate(rows, start=1):
            for column, cell in enumerate([*cells, 1, 2]):
                value, shown = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.write(row, column, value, book.add_format({"num_format": shown}))
    return "trips.xlsx"


@pytest.mark.parametrize(("from_1904", "serial"), [(False, 45_433), (True, 43_971)])
def test_both_date_systems_of_workbooks(from_1904, serial):
    for header, row in (
        (["time"], [serial + 0.375]),
        (["time"], [(serial + 0.375, "yyyy-mm-dd hh:mm")]),
        (["date", "time"], [serial, (0.375, "hh:mm")]),
        (["date", "time"], [(serial, "yyyy-mm-dd"), 0.375]),
    ):
        scenario = load(requests=workbook(from_1904, header, row))
        assert (scenario.date, scenario.requests.time_s.tolist()) == (MAY_21, [32_400])
    night = workbook(from_1904, ["time"], [(23.5 / 24, "[h]:mm")], [(24.5 / 24, "[h]:mm")])
    assert load(requests=night, **NIGHT).requests.time_s.tolist() == [84_600, 88_200]


@pytest.mark.parametrize("flag", [0, 1])
def test_the_date_system_of_binary_workbooks(flag):
    globals_ = b"\x09\x08\x10\x00\x00\x06\x05\x00" + bytes(12)
    xls = b"\xd0\xcf\x11\xe0" + globals_ + b"\x22\x00\x02\x00" + bytes([flag, 0])
    assert _counts_from_1904(xls) == flag
    with zipfile.ZipFile(xlsb := io.BytesIO(), "w") as archive:
        records = b"\x83\x01\x00" + b"\x80\x01\x03\x99\x01\x01" + b"\x99\x01\x04"
        archive.writestr("xl/workbook.bin", records + bytes([0x20 | flag, 0, 1, 0]))
    assert _counts_from_1904(xlsb.getvalue()) == flag
