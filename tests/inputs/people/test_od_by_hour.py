"""OD tables with other trips at each time of day."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

from od2n_jax.demand.model import expected_requests
from tests.inputs.town import STOPS, load, refusal, requests_of


def day(od, **flags):
    return load(requests=None, od_matrix=od, **{"start": "08:00", "end": "09:00"} | flags)


def trips(scenario, hour):
    """[V, V] that the model expects."""
    model = scenario.service.demand
    shares = np.outer(model.origin[hour], model.destination[hour]) * model.pair
    return expected_requests(model, 3600 * hour, 3600 * (hour + 1)) * shares


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ("hour,trips", "7,500 8,60 9,500"),
        ("Hour of Day,count", "7,500 8,20 8,40"),
        ("time,demand", "07:30,500 08:00,20 08:30,40"),
        ("time,trips_per_hour", "07:30,500 08:00,40 08:30,80"),
        ("period,trips", "7-10,180 10-16,900"),
        ("period,trips", "06:00-08:59,180 22:00-06:00,900"),
        ("hour_from,hour_to,trips", "7,10,180 10,11,500"),
        ("time_start,time_end,trips", "8:00,10:00,120 10:00,11:00,500"),
        ("period,trips", "7-10am,180 10-1pm,900 1-9pm,900"),
        ("timestamp,trips", "2024-05-20T09:00,500 2024-05-21T08:00,60"),
        ("timestamp,trips", "45433.333333,60 45433.375,500"),
        ("start_time,end_time,trips", "8:00,10:00,120 10:00,11:00,500"),
        ("timestamp,trips", "2024-05-20T08:00,50 2024-05-21T08:00,70 2024-05-21T09:00,500"),
    ],
)
def test_an_hour_has_its_own_rows_trips(columns, rows):
    scenario = day(f"origin,destination,{columns}\n" + "".join(f"1,2,{r}\n" for r in rows.split()))
    assert trips(scenario, 8)[0, 1] == pytest.approx(60, rel=1e-5)
    assert scenario.warnings == []


def test_riders_go_to_work_in_the_morning_and_home_in_the_evening():
    od = "from,to,hour,trips\n1,2,8,90\n3,2,8,30\n2,1,9,40\n2,3,9,80\n"
    scenario = day(od, end="11:00")
    drawn = {(time_s // 3600, *ends) for time_s, *ends in requests_of(scenario)}
    assert drawn == {(8, "1", "2"), (8, "3", "2"), (9, "2", "1"), (9, "2", "3")}
    assert trips(scenario, 9)[1] == pytest.approx([40, 0, 80], rel=1e-4)
    (warning,) = scenario.warnings
    assert "no row for 60 minutes of the window" in warning


@pytest.mark.parametrize("seed", range(3))
def test_the_model_has_the_tables_sums_and_a_window_of_one_hour_has_its_pairs(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 50, (24, 3, 3)) * (1 - np.eye(3, dtype=int))
    counts[rng.random(counts.shape) < 0.1] = 0
    rows = (f"{o + 1},{d + 1},{h},{n}\n" for (h, o, d), n in np.ndenumerate(counts))
    od = "from,to,hour,trips\n" + "".join(rows)
    assert trips(day(od), 8) == pytest.approx(counts[8], abs=0.5)
    scenario = day(od, end="14:00")
    fitted, due = np.array([trips(scenario, hour) for hour in range(8, 14)]), counts[8:14]
    for axis in range(3):
        assert fitted.sum(axis) == pytest.approx(due.sum(axis), abs=1)


def test_pairs_that_the_model_cannot_follow_are_warned_of():
    od = "from,to,hour,trips\n1,3,8,50\n2,4,8,50\n1,4,9,50\n2,3,9,50\n"
    stops = STOPS + "4,Lac,48.877,2.35\n"
    (warning,) = day(od, stops=stops, end="10:00").warnings
    assert "50% of the trips" in warning
    assert day(od, stops=stops).warnings == []


def test_periods_that_are_in_doubt_are_warned_of():
    for column, first, second, words in [
        ("period", "AM", "PM", "--columns hour=period"),
        ("period", 1, 2, "--columns hour=period"),
        ("hora", 8, 9, "--columns hour=hora"),
        ("hour", 8, 11, "no two times within an hour"),
    ]:
        od = f"from,to,{column},trips\n1,2,{first},50\n1,2,{second},50\n"
        (warning,) = day(od).warnings
        assert words in warning
    assert "row 3: hour is 'all'" in refusal(od_matrix="from,to,hour,trips\n1,2,8,5\n1,2,all,5\n")


def test_a_table_holds_all_day_if_its_times_are_of_drives_or_are_switched_off():
    assert trips(day("from,to,time,trips\n1,2,0:07:30,50\n"), 20)[0, 1] == pytest.approx(50)
    summed = day("from,to,hour,trips\n1,2,7,20\n1,2,8,30\n", columns="hour=none")
    assert trips(summed, 20)[0, 1] == pytest.approx(50) and summed.warnings == []


def test_nights_that_cross_midnight_count_once_each():
    stamps = "20T23:00", "21T00:00", "21T23:00", "22T00:00"
    od = "from,to,timestamp,trips\n" + "".join(f"1,2,2024-05-{at},60\n" for at in stamps)
    scenario = day(od, start="23:00", end="01:00")
    assert [trips(scenario, hour)[0, 1] for hour in (23, 0)] == pytest.approx([60, 60])
    assert scenario.warnings == []


def test_a_drives_time_is_no_period_where_pairs_repeat_by_purpose():
    scenario = day("from,to,time,purpose,trips\n1,2,0:07:30,work,20\n1,2,0:07:30,shop,30\n")
    assert trips(scenario, 8)[0, 1] == pytest.approx(50) and scenario.warnings == []


def test_a_workbooks_dates_with_times_are_periods():
    stamps = [datetime(2024, 5, date, hour) for date in (20, 21) for hour in (0, 8, 9)]
    columns = {"from": 1, "to": 2, "timestamp": stamps, "trips": [9, 50, 9, 9, 70, 9]}
    pl.DataFrame(columns).write_excel("od.xlsx")
    assert trips(day("od.xlsx"), 8)[0, 1] == pytest.approx(60)
