"""Four stops a kilometre apart on one meridian, and three minutes from each to the next."""

import datetime
import sys
from itertools import permutations

import h5py
import networkx as nx
import numpy as np
import polars as pl
import pytest
import xlsxwriter

from od2n_jax.network.rules import HOLD_S, UNLIMITED
from tests.inputs import town

STOPS = town.STOPS + "4,Moulin,48.877,2.35\n"
PAIRS = list(permutations(range(1, 5), 2))
MINUTES = 3.0 * np.abs(np.subtract.outer(range(4), range(4)))
DUE_S = np.where(MINUTES, 60 * MINUTES, HOLD_S).astype(int).tolist()
NO = UNLIMITED


def table(cell=lambda a, b, minutes: minutes, column="minutes"):
    rows = (f"{a},{b},{cell(a, b, 3 * abs(a - b))}\n" for a, b in PAIRS)
    return f"from,to,{column}\n" + "".join(rows)


def square(cell):
    ids = range(1, 5)
    rows = ([a, *(cell(a, b, 3 * abs(a - b)) for b in ids)] for a in ids)
    return ",1,2,3,4\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def both_ways(*links):
    return "from,to,minutes\n" + "".join(f"{a},{b},{m}\n{b},{a},{m}\n" for a, b, m in links)


def load(**flags):
    """The service, and the warnings."""
    service = town.load(notes := [], **{"stops": STOPS} | flags).service
    return service, " ".join(note for note in notes if note.startswith("Warning"))


def legs_s(**flags):
    service, warnings = load(**flags)
    assert not warnings
    return service.substrate.leg_s.tolist()


@pytest.mark.parametrize("form", [table, square])
@pytest.mark.parametrize("flag", ["travel_times", "links"])
@pytest.mark.parametrize(
    "marker", ["0", "", "-1", "999", "9999.0", "1440", "2147483647", "1e20", "inf", "NULL", "#N/A"]
)
def test_a_marker_means_no_route(marker, flag, form):
    service, warnings = load(**{flag: form(lambda a, b, m: marker if 4 in (a, b) else m)})
    leg_s, path_s, next_stop, *_ = service.substrate
    assert leg_s[0].tolist() == path_s[0].tolist() == [HOLD_S, 180, 360, NO]
    assert leg_s[3].tolist() == [NO, NO, NO, HOLD_S]
    assert next_stop[:, 3].tolist() == [0, 1, 2, 3] and 3 not in service.depots
    assert "unreachable" in warnings and ": 4." in warnings


def test_a_long_drive_is_no_marker():
    far = STOPS.replace("48.877", "49.2")
    text = table(lambda a, b, m: 3000 if 4 in (a, b) else 60 * m, "seconds")
    assert legs_s(stops=far, travel_times=text)[0] == [HOLD_S, 180, 360, 3000]


def test_a_zero_between_close_stops_is_a_rounded_time():
    close = STOPS.replace("48.877", "48.8689")
    text = table(lambda a, b, m: 3 * abs(min(a, 3) - min(b, 3)))
    assert legs_s(stops=close, travel_times=text)[2] == [360, 180, HOLD_S, 21]  # 100 m at 17.3 km/h


def test_a_pair_without_a_route_is_reached_by_way_of_others():
    service, warnings = load(travel_times=square(lambda a, b, m: "" if (a, b) == (1, 3) else m))
    leg_s, path_s, next_stop, *_ = service.substrate
    assert (leg_s[0, 2], path_s[0, 2], next_stop[0, 2], leg_s[2, 0]) == (NO, 360, 1, 360)
    assert not warnings


@pytest.mark.parametrize("empty", ["", "0", "-"])
def test_half_a_matrix_is_mirrored_but_a_blank_column_is_not(empty):
    assert legs_s(travel_times=square(lambda a, b, m: m if a < b else empty)) == DUE_S
    service, warnings = load(travel_times=square(lambda a, b, m: empty if b == 4 else m))
    assert service.substrate.path_s[:, 3].tolist() == [NO, NO, NO, HOLD_S]
    assert service.substrate.leg_s[3, 0] == 540 and "unreachable" in warnings


def test_a_stop_listed_one_way_in_a_full_table_is_doubted():
    rows = [row for row in table().splitlines(keepends=True) if ",4," not in row]
    assert "only one direction for the stops 4" in load(travel_times="".join(rows))[1]


@pytest.mark.parametrize("flag", ["travel_times", "links"])
def test_times_in_another_unit_are_caught_and_can_be_named(flag):
    for text in (table(lambda a, b, m: 60 * m, "duration"), square(lambda a, b, m: 60 * m)):
        refusal = town.refusal(stops=STOPS, **{flag: text})
        assert "0.33 km/h" in refusal and "--time-unit seconds" in refusal
        assert legs_s(time_unit="seconds", **{flag: text}) == DUE_S
    assert "0.33 km/h" in load(**{flag: table(lambda a, b, m: 60 * m)})[1]
    assert "--time-unit minutes" in load(**{flag: table(column="seconds")})[1]
    hours = table(lambda a, b, m: m / 60, "time")
    assert "--time-unit hours" in load(**{flag: hours})[1]
    assert legs_s(time_unit="hours", **{flag: hours}) == DUE_S


def test_one_impossible_drive_is_named():
    text = table(lambda a, b, m: 0.1 if (a, b) == (4, 1) else m)
    assert "from stop '4' to '1'" in load(travel_times=text)[1]


@pytest.mark.parametrize(
    ("spelling", "unit"),
    [
        ("0:{:02}:00", None),
        ("0 days 00:{:02}:00.000", None),
        ("PT{}M", None),
        ("{} min", None),
        ("0:{:02}", "hours"),
        ("{}:00", "minutes"),
    ],
)
def test_durations_carry_their_unit(spelling, unit):
    text = table(lambda a, b, m: spelling.format(m), "duration")
    assert legs_s(travel_times=text, time_unit=unit) == DUE_S


def test_durations_in_parquet_and_in_workbooks():
    rows = [(a, b, datetime.timedelta(minutes=3 * abs(a - b))) for a, b in PAIRS]
    frame = pl.DataFrame(rows, ["from", "to", "duration"], orient="row")
    assert legs_s(travel_times=frame) == DUE_S
    for style in ("h:mm:ss", "[h]:mm:ss"):
        with xlsxwriter.Workbook("times.xlsx", {"default_date_format": style}) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate([frame.columns, *rows]):
                sheet.write_row(number, 0, row)
        assert legs_s(travel_times="times.xlsx") == DUE_S


def test_legs_run_through_junctions_from_one_stop_to_the_next():
    streets = [(1, "a", 0), ("a", 2, 3), (2, "70", 1), ("70.0", 3, 2), (3, 4, 3), ("a", 70, 9)]
    assert legs_s(links=both_ways(*streets))[0] == [HOLD_S, 180, NO, NO]
    service, warnings = load(links=both_ways(*streets), closed_stops="2")
    assert service.substrate.leg_s[0].tolist() == [HOLD_S, NO, 660, NO] and not warnings


def test_rows_of_units_and_totals_are_no_links():
    links = both_ways((1, "Total Garage", 1), ("Total Garage", 2, 2), (2, 3, 3), (3, 4, 3))
    text = links.replace("\n", "\n,,min\n", 1) + "Total,,18\n"
    assert legs_s(links=text)[0] == [HOLD_S, 180, NO, NO]


def test_a_matrix_that_lacks_a_stop_says_which():
    stops = "id,lat,lon\n" + "".join(f"{k},48.8{k},2.35\n" for k in range(1, 8))
    matrix = ",1,2,3,4,5,6\n1,0,3,6,9,12,15\n"
    assert "no column for the stops 7" in town.refusal(stops=stops, travel_times=matrix)


@pytest.mark.parametrize("seed", range(3))
def test_ways_through_junctions_are_those_that_networkx_finds(seed):
    rng, grid = np.random.default_rng(seed), nx.grid_2d_graph(6, 6).to_directed()
    graph = nx.relabel_nodes(grid, dict(zip(grid, rng.permutation(36).tolist(), strict=True)))
    links = [(a, b, int(rng.integers(30, 200))) for a, b in graph.edges]
    graph.add_weighted_edges_from(links)
    frame = pl.DataFrame(links, ["u", "v", "seconds"], orient="row")
    path_s = load(links=frame)[0].substrate.path_s
    for a, b in PAIRS:
        assert path_s[a - 1, b - 1] == nx.dijkstra_path_length(graph, a, b)


@pytest.mark.parametrize("pocket", ["2,3,3\n2,4,3\n", "2,3,3\n3,4,3\n4,3,3\n"])
def test_no_vehicle_enters_a_dead_end_or_starts_in_one(pocket):
    links = both_ways((1, 2, 3)) + pocket
    service, warnings = load(links=links)
    leg_s, path_s, next_stop, *_ = service.substrate
    assert (leg_s[:2, 2:] == NO).all() and (path_s[:2, 2:] == NO).all()
    assert next_stop[0].tolist() == [0, 1, 0, 0] and set(service.depots.tolist()) == {0, 1}
    assert ": 3, 4." in warnings and "--dead-ends enter" in warnings
    assert load(links=links, dead_ends="enter")[0].substrate.path_s[0, 2] == 360


def test_a_closed_stop_can_make_a_dead_end():
    links = both_ways((1, 2, 3)) + "2,3,3\n3,4,3\n4,1,9\n"
    assert legs_s(links=links)[1][2] == 180
    assert load(links=links, closed_stops="4")[0].substrate.leg_s[1, 2] == NO


def write_omx(matrices, lookups):
    with h5py.File("skims.omx", "w") as file:
        for group, arrays in (("data", matrices), ("lookup", lookups)):
            for name, array in arrays.items():
                file[f"{group}/{name}"] = array
    return "skims.omx"


def test_an_omx_matrix_is_read_by_its_lookup():
    order = [2, 0, 3, 1]
    minutes = (MINUTES + np.triu(np.full((4, 4), 0.15), 1))[np.ix_(order, order)]
    lookups = {"district": [7, 7, 8, 8], "taz": np.array([b"3", b"1", b"4", b"2"])}
    leg_s = legs_s(travel_times=write_omx({"car": minutes.astype(np.float32)}, lookups))
    assert (leg_s[0], leg_s[3]) == ([HOLD_S, 189, 369, 549], DUE_S[3])


def test_one_of_several_omx_matrices_must_be_named():
    path = write_omx({"AM": 60 * MINUTES, "FLOW": MINUTES}, {})
    assert "AM, FLOW. Name one with --columns minutes=" in town.refusal(travel_times=path)
    assert "no such matrix" in town.refusal(travel_times=path, columns="minutes=PM")
    flags = {"od_matrix": path, "columns": "seconds=am,trips_per_hour=flow"}
    service = load(travel_times=path, **flags)[0]
    assert service.substrate.leg_s.tolist() == DUE_S
    np.testing.assert_allclose(service.demand.pair, MINUTES / MINUTES.sum(), rtol=1e-5)


def test_one_of_several_omx_lookups_must_be_named():
    path = write_omx({"TIME": np.triu(MINUTES) + 1}, {"new": [1, 2, 3, 4], "old": [4, 3, 2, 1]})
    assert "--columns from_stop=NAME" in town.refusal(stops=STOPS, travel_times=path)
    flags = {"columns": "from_stop=old", "od_matrix": "from,to,trips\n1,2,1\n"}
    assert legs_s(travel_times=path, **flags)[3] == [600, 420, 240, HOLD_S]


def test_omx_needs_its_extra_and_a_whole_file(monkeypatch):
    assert "damaged" in town.refusal(travel_times=b"\x89HDF\r\n\x1a\n" + bytes(40))
    path = write_omx({"TIME": MINUTES}, {})
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "needs the omx extra" in town.refusal(travel_times=path)
