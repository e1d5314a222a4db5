import gzip
import json

import numpy as np
import polars as pl
import pyproj
import pytest
import shapefile

from od2n_jax.inputs.formats.columns import parse_overrides
from od2n_jax.inputs.people.flows import read_flows
from od2n_jax.inputs.people.population import read_population
from od2n_jax.inputs.reading import Reading
from od2n_jax.runtime.errors import InputError

SQUARE = np.array([[0, 0], [0, 1], [1, 1], [1, 0], [0, 0]])  # clockwise
BLOCKS = ["060014001001000", "060014001001001", "060014002001000"]


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    def read(text, *columns, crs=None):
        (tmp_path / "cells.csv").write_text(text)
        reading = Reading(notes.append, parse_overrides(columns))
        return read_population(tmp_path / "cells.csv", reading, crs)

    return read


def with_column(name, *cells):
    rows = (f"47,2.0{at},{200 * (at + 1)},{cell}" for at, cell in enumerate(cells))
    return "\n".join([f"lat,lon,population,{name}", *rows])


def test_empty_counts_are_zero_and_a_row_of_totals_is_no_cell(read, notes):
    cells = read("id;lon;lat;Pop;jobs\na;2,1;47;1.200,5;NA\nb;2,2;47;;7\nc;;;0;0\nTotal;;;1200;7")
    assert (cells.ids, cells.lon.tolist()) == (("a", "b"), [2.1, 2.2])
    assert (cells.people.tolist(), cells.jobs.tolist()) == ([1200.5, 0], [0, 7])
    assert (cells.names, cells.outlines, cells.groups) == (None, None, {})
    assert "jobs is empty in 1 cell" in str(notes)


def test_a_mark_between_thousands_is_told_from_a_decimal_one(read):
    rows = 'lat,lon,population\n47,2,"3,120"\n47,2.1,'
    assert read(f"{rows}505").people.tolist() == [3120, 505]
    with pytest.raises(InputError, match="decimals or for thousands"):
        read(f"{rows}0")


def test_ipeas_grid_has_no_groups(data_dir):
    cells = read_population(data_dir / "porto-alegre" / "poa_hexgrid.csv", Reading())
    assert (len(cells), cells.people.sum(), cells.groups) == (1227, 812_935, {})


def test_a_stray_corner_does_not_move_a_cell(read, notes):
    square = (
        "2 47, 2.005 47, 2.01 47, 2.01 47.004, 9 47.005, 2.01 47.006, 2.01 47.01, 2 47.01, 2 47"
    )
    cells = read(f'population,wkt\n5,"POLYGON (({square}))"')
    assert cells.lon == pytest.approx([2.005]) and "stray corners" in str(notes)


def test_an_id_in_parts_is_joined(read):
    cells = read("STATEFP,COUNTYFP,TRACTCE,POPULATION,LATITUDE,LONGITUDE\n6,1,400100,9,+37.8,-122")
    assert (cells.ids, cells.jobs) == (("06001400100",), None)


@pytest.mark.parametrize("form", ["shp", "geojson", "csv"])
def test_projected_census_blocks_keep_their_ids_and_outlines(tmp_path, form):
    rings = [(500_000, 4_000_000) + 100 * (SQUARE + np.array([at, 0])) for at in range(3)]
    records = [{"GEOID20": id_, "POP20": 5, "C000": 2, "ward": "Mitte"} for id_ in BLOCKS]
    path, crs = tmp_path / f"blocks.{form}", "EPSG:32610"
    if form == "shp":
        with shapefile.Writer(path) as layer:
            for name in records[0]:
                layer.field(name, "C")
            for record, ring in zip(records, rings, strict=True):
                layer.poly([ring.tolist()])
                layer.record(**record)
        path.with_suffix(".prj").write_text(pyproj.CRS(crs).to_wkt())
    elif form == "geojson":
        shapes = ({"type": "MultiPolygon", "coordinates": [[ring.tolist()]]} for ring in rings)
        features = [{"properties": r, "geometry": s} for r, s in zip(records, shapes, strict=True)]
        path.write_text(json.dumps({"features": features}))
    else:
        text = [f"POLYGON (({', '.join(f'{x} {y}' for x, y in ring)}))" for ring in rings]
        pl.DataFrame(records).with_columns(the_geom=pl.Series(text)).write_csv(path)
    cells = read_population(path, Reading(), None if form == "shp" else crs)
    assert (cells.ids, cells.names, cells.jobs.sum()) == (tuple(BLOCKS), ("Mitte",) * 3, 6)
    # The zone's central meridian, 123 W, is the first block's western side.
    assert cells.outlines[0][0][:, 0].min() == -123
    assert (cells.lon + 123) * 89_960 == pytest.approx([50, 150, 250], abs=1)


@pytest.mark.parametrize(
    ("name", "cells", "residents"),
    [
        ("low_income", [50, 100], [50, 100]),
        ("no_car", [0.25, 0.5], [50, 200]),
        ("pct_poverty", [25, "NA"], [50, 0]),
        ("Seniors", ["0.5%", "1%"], [1, 4]),
        ("low_income", ["yes", "No"], [200, 0]),
        ("no_car_households,households", ["10,100", "50,100"], [20, 200]),
    ],
)
def test_a_group_may_be_counts_or_shares(read, notes, name, cells, residents):
    ((found, values),) = read(with_column(name, *cells)).groups.items()
    assert (found, values.tolist()) == (name.partition(",")[0], pytest.approx(residents))
    assert f"Groups: {found}" in str(notes)


@pytest.mark.parametrize(
    "name",
    [
        *["median_income", "income", "area_km2", "schools", "healthcare", "median_age"],
        *["poverty_index", "low_income_jobs", "senior_centers", "low_income_moe", "cars"],
    ],
)
def test_other_numbers_are_no_group_unless_they_are_named(read, name):
    assert read(with_column(name, 30, 40)).groups == {}
    assert read(with_column(name, 30, 40), f"group={name}").groups[name].tolist() == [30, 40]


def test_more_members_than_residents_are_no_group(read, notes):
    assert read(with_column("low_income", 31_000, 42_000)).groups == {}
    assert "Warning: " in str(notes)
    with pytest.raises(InputError, match="row 2: low_income is '31000', which is more than"):
        read(with_column("low_income", 31_000, 42_000), "group=low_income")
    with pytest.raises(InputError, match="group=slip"):
        read(with_column("poor", 1, 2), "group=poor,group=slip")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,47,2,0,5\nb,47,2.1,NA,5", "has no people"),
        ("a,47,2,-3,5", "row 2: population is '-3'"),
        ("a,47,2,3,many", "row 2: jobs is 'many'"),
        ("a,north,2,3,5", "row 2: lat is 'north'"),
        ("a,47,2,3,5\nb,,,3,5", "row 3: the cell has people or jobs, but no place"),
        ("a,-122,37,3,5", "swapped"),
        ("a,-51.2,-30,3,5", "swapped"),
        ("a,4000000,500000,3,5", "--population-crs"),
        ("a,0,0,3,5", "latitude 0 and longitude 0"),
        ("a,47,2,3,5\nb,47,2.01,3,5\nc,-27,2,3,5", "row 4: .* far from the others"),
        ("a,47,2,3,5\na,47,2.1,3,5", "rows 2 and 3"),
    ],
)
def test_a_file_that_cannot_be_right_is_refused(read, rows, words):
    with pytest.raises(InputError, match=words):
        read(f"id,lat,lon,population,jobs\n{rows}\n")


@pytest.fixture
def flows(read, tmp_path, notes):
    def flows(ids, rows):
        cells = "".join(f"{id_},37.8,-122.{at},5\n" for at, id_ in enumerate(ids))
        lines = ["w_geocode,h_geocode,S000", *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "od.csv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
        population = read(f"GEOID,lat,lon,population\n{cells}")
        found = read_flows(tmp_path / "od.csv.gz", population, Reading(notes.append))
        zone = found.zone.tolist()
        pairs = zip(found.home, found.work, found.commuters, strict=True)
        return zone, [(zone.index(home), zone.index(work), n) for home, work, n in pairs]

    return flows


def test_flows_between_blocks_find_their_tracts_and_count_the_rest(flows, notes):
    rows = [(BLOCKS[2], BLOCKS[0], 6), (BLOCKS[2], "060759999001000", 4)]
    assert flows(["6001400200", "1400000US06001400100"], rows)[1] == [(1, 0, 6)]
    assert "left out 40.0% of its 10 commuters" in str(notes)


def test_flows_between_tracts_pool_their_blocks(flows):
    assert flows(BLOCKS, [("06001400100", "06001400200", 3)]) == ([0, 0, 1], [(2, 0, 3)])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(15, 27, 1)], "No flow of .* joins two cells"),
        ([(1, 2, -1)], "row 2: S000 is '-1'"),
        ([(1, 2, 0)], "has no commuters"),
    ],
)
def test_flows_that_cannot_be_used_are_refused(flows, rows, words):
    with pytest.raises(InputError, match=words):
        flows([1, 2], rows)
