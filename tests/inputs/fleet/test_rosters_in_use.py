"""Rosters under the flags that choose their rows and zone, in a dispatcher and in stored runs."""

import json
from pathlib import Path

import pytest

from od2n_jax import Dispatcher, InputError, Run, study
from od2n_jax.live.daily_shifts import on_first_shifts
from od2n_jax.scenario.city import City
from tests.inputs.fleet.test_rosters import hours, table
from tests.inputs.town import STOPS, load, refusal, trips_at
from tests.outputs.booked_run import SHIFTS, booked_run


def test_shifts_where_chooses_rows_and_settles_the_warning():
    shifts = table(",status", "a,9:00,13:00,ok", "b,9:00,13:00,standby", "c,9:00,13:00,cancelled")
    for where, kept in (("status!=standby", "a"), ("status=Cancelled", "c")):
        scenario = load(shifts=shifts, shifts_where=where)
        assert (scenario.vehicle_ids, scenario.warnings) == ((kept,), [])
    assert "keeps no shift" in refusal(shifts=shifts, shifts_where="status=late")
    assert "no such column" in refusal(shifts=shifts, shifts_where="zone=North")


@pytest.mark.parametrize("times", ["2024-05-21T07:30Z,2024-05-21T10:00Z", "1716276600,1716285600"])
def test_times_in_utc_are_put_on_the_citys_clock(times):
    shifts = table("", f"a,{times}")
    assert hours(shifts, timezone="Europe/Paris") == [("a", 9.5, 12)]
    assert "--timezone" in refusal(shifts=shifts)


def test_a_service_with_no_end_refuses_a_roster_of_several_days():
    Path("stops.csv").write_text(STOPS, encoding="utf-8")
    Path("shifts.csv").write_text(table(",day", "a,9:00,13:00,Tue", "b,9:00,13:00,Sat"))
    with pytest.raises(InputError, match="several days"):
        Dispatcher(stops="stops.csv", shifts="shifts.csv", date="2024-05-21", end=None)


def test_each_day_of_a_study_has_its_own_shifts():
    rows = "a,9:00,9:30,Tue", "a,9:00,9:30,Wed", "b,9:00,9:15,Wed"
    requests = trips_at("2024-05-21 09:05", "2024-05-22 09:05")
    base = load(shifts=table(",day", *rows), requests=requests, date="2024-05-21").settings.given()
    base |= {"date": None, "planner": "greedy", "end": "09:15"}
    assert study({"base": base})["vehicles"].to_list() == [1, 2]


def test_a_run_from_before_statuses_were_read_keeps_its_fleet(project):
    lines = zip(SHIFTS.splitlines(), ("status", "ok", "cancelled", "ok"), strict=True)
    Path("roster.csv").write_text("".join(f"{line},{cell}\n" for line, cell in lines))
    booked_run(shifts="roster.csv", columns="shift_status=none").save("new")
    summary = json.loads((path := Path("new/summary.json")).read_text())
    del summary["settings"]["shifts_where"], summary["settings"]["columns"]
    path.write_text(json.dumps(summary))
    assert Run.load("new").scenario.vehicle_ids == ("07", "07", "=van")


def test_a_service_that_starts_within_a_shift_shares_its_range_as_on_any_day():
    shifts = table(",break_start,break_end,range_km", "a,7:00,12:00,9:10,9:50,100")
    scenario = load(shifts=shifts)
    roster = City(scenario.settings).roster
    fleet = on_first_shifts(scenario.service, roster, scenario.settings)[0].fleet
    assert fleet.range_m.tolist() == [50_000, 50_000]
    assert fleet.start_s.tolist() == [32_400, 35_400]
