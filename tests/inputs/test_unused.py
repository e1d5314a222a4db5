"""Every table names the columns that are passed over, and warns of those that seem to matter."""

import json
from pathlib import Path

import pytest

from tests.inputs.town import STOPS, TRIPS, load

PAIRS = "from,to,{}\n1,2,4\n2,1,4\n2,3,4\n3,2,4\n1,3,8\n"
TABLES = {
    "stops": STOPS,
    "requests": TRIPS,
    "history": TRIPS.replace("-21", "-14"),
    "shifts": "vehicle_id,start,end,stop_id\na,9:00,13:00,1\nb,9:00,13:00,2\n",
    "depots": "stop_id\n1\n2\n",
    "traffic": "time,factor\n0:00,1\n8:00,1.2\n",
    "od_matrix": PAIRS.format("trips").replace("4", "0.1").replace("8", "0.1"),
    "travel_times": PAIRS.format("minutes"),
    "links": PAIRS.format("minutes"),
}


def widened(flag, column, first, others):
    header, *rows = TABLES[flag].splitlines()
    cells = [first, *[others] * (len(rows) - 1)]
    lines = zip([header, *rows], [column, *cells], strict=True)
    return {flag: "".join(f"{line},{cell}\n" for line, cell in lines)}


@pytest.mark.parametrize("flag", TABLES)
def test_every_unused_column_is_named_and_no_other(flag):
    load(notes := [], **{flag: TABLES[flag]})
    assert not [note for note in notes if "not used" in note]
    scenario = load(notes := [], **widened(flag, "colour,Remark 2", "red,x", "blue,"))
    assert f"{flag}.csv: these columns are not used: colour, Remark 2." in notes
    assert scenario.warnings == []


@pytest.mark.parametrize(
    ("flag", "column", "telling", "harmless"),
    [
        ("stops", "status", "Closed", "Active"),
        ("stops", "in_service", "false", "true"),
        ("stops", "dropoff_only", 1, 0),
        ("requests", "expansion_factor", 12.5, 1),
        ("history", "num_trips", 3, 1),
        ("requests", "Return Time", "15:00", ""),
        ("requests", "max_wait_min", 5, ""),
        ("requests", "Companions", 2, 0),
        ("requests", "adults", 2, 1),
        ("requests", "bikes", 1, 0),
        ("shifts", "end_depot", 3, ""),
        ("shifts", "Service Zone", "North", "South"),
        ("depots", "seats", 8, ""),
        ("traffic", "day_type", "Sunday", "Weekday"),
        ("od_matrix", "weekday", "Sat", "Mon"),
        ("travel_times", "mode", "walk", "car"),
        ("links", "oneway", "no", "yes"),
        ("links", "hour", 8, 9),
    ],
)
def test_a_column_is_warned_of_if_its_cells_matter_until_it_is_dismissed(
    flag, column, telling, harmless
):
    flags = widened(flag, column, telling, harmless) | {"seats": 8}
    (warning,) = load(**flags).warnings
    assert warning.startswith(f"{flag}.csv") and column in warning
    assert load(**flags, columns=f"unused={column}").warnings == []
    assert load(**widened(flag, column, harmless, harmless), seats=8).warnings == []


def test_the_fields_of_a_map_are_columns_too(tmp_path):
    features = [
        {
            "type": "Feature",
            "properties": {"id": at, "active": at != 4, "shelter": "yes"},
            "geometry": {"type": "Point", "coordinates": [2.35, 48.84 + at / 100]},
        }
        for at in range(1, 5)
    ]
    path = tmp_path / "stops.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (warning,) = load(notes := [], stops=path).warnings
    assert any(note.endswith("not used: active, shelter.") for note in notes)
    assert "--stops-where 'active!=False'" in warning
    assert load(stops=path, stops_where="active=true").warnings == []


def test_a_hired_bicycles_number_and_return_are_no_cause_for_a_warning():
    header = "Departure,Return,Departure station id,Return station id,Bike,Bike number\n"
    row = "2024-05-21T09:05:00,2024-05-21T09:15:00,1,2,1407,W0123\n"
    assert load(requests=header + row, seats=8).warnings == []


def test_a_drop_off_time_is_unused_unless_traffic_is_fitted(od2n):
    rows = (f"2024-05-21 09:{at:02}:00,2024-05-21 09:{at + 4:02}:00,1,2,3\n" for at in range(40))
    Path("past.csv").write_text("pickup_time,dropoff_time,from,to,fare\n" + "".join(rows))
    Path("stops.csv").write_text(STOPS, encoding="utf-8")
    command = "fit", "--stops", "stops.csv", "--history", "past.csv"
    assert "not used: fare." in od2n(*command, "--traffic-out", "traffic.csv")[2]
    assert "not used: dropoff_time, fare." in od2n(*command, "--out", "model.safetensors")[2]
