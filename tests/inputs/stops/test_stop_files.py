import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import shapefile

from od2n_jax.inputs.reading import Reading
from od2n_jax.inputs.stops.files import read_stops
from od2n_jax.runtime.errors import InputError
from tests.inputs.town import STOPS, load, refusal

HEADER, *ROWS = STOPS.splitlines(keepends=True)
FEED = (
    "stop_id,stop_code,stop_name,stop_lat,stop_lon,location_type,zone_id\n"
    "1,a,Gare,48.850,2.35,0,N\n2,b,Marché,48.859,2.35,,S\n3,c,L'Étang,48.868,2.35,0,E\n"
    "S,,Station,48.85,2.35,1,N\nT,,Station,48.86,2.35,1,N\nX,,Stairs,,,3,N\n"
)


def geojson(*features, **more):
    features = [{"type": "Feature", "properties": p, "geometry": g} for p, g in features]
    return json.dumps({"type": "FeatureCollection", "features": features, **more}) + "\n"


def point(lon, lat):
    return {"type": "Point", "coordinates": [lon, lat]}


def box(west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


def read(text, **options):
    Path("stops").write_text(text, encoding="utf-8")
    return read_stops(Path("stops"), Reading(), **options)


def test_stops_are_in_order_of_id_whatever_the_order_of_rows():
    stops = read(HEADER + "b,,48.9,2.3\n10,,48.8,2.3\n" + "".join(reversed(ROWS)))
    assert stops.ids == ("1", "2", "3", "10", "b")
    assert stops.names == ("Gare", "Marché", "L'Étang", "", "")
    assert stops.lat.tolist() == [48.85, 48.859, 48.868, 48.8, 48.9]


@pytest.mark.parametrize("path", ["feed", "feed/stops.txt", "feed.zip"])
def test_a_gtfs_feed_gives_the_stops_that_vehicles_call_at(path):
    Path("feed").mkdir()
    Path("feed/stops.txt").write_text(FEED, encoding="utf-8")
    with zipfile.ZipFile("feed.zip", "w") as archive:
        archive.writestr("gtfs/stops.txt", FEED)
        archive.writestr("gtfs/places.txt", STOPS + "4,Other,48.8,2.3\n")
    assert load(stops=path).stops.frame().equals(load().stops.frame())


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        (["Zone_ID=n", "zone_id=S"], ("1", "2")),
        (["zone_id!=S"], ("1", "3")),
        (["zone_id!=E", "stop_lon=2.350"], ("1", "2")),
        (["location_type=1"], ("S", "T")),
    ],
)
def test_filters(where, ids):
    assert read(FEED, where=where).ids == ids


def test_a_filter_that_finds_nothing_shows_what_there_is():
    assert "The values there are E, N, S" in refusal(stops=FEED, stops_where="zone_id=W")
    assert "no such column" in refusal(stops=FEED, stops_where="borough=W")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2,Again,48.87,2.35", "rows 3 and 5: duplicate stop id '2'"),
        (",Nameless,48.87,2.35", "row 5: the stop has no id"),
        ("4,Blank,,2.35", "row 5: stop_lat is '', which is not a number"),
        ("4,NaN,48.87,nan", "row 5: stop_lon is 'nan'"),
        ("4,Feet,202959.8,990634.0", "cannot be degrees"),
        ("4,New York,-73.98,40.72", "look swapped"),
        ("4,Tokyo,139.7,35.7", "look swapped"),
        ("4,No fix,0,0", "far from the others"),
    ],
)
def test_a_faulty_stop_is_named_with_its_cause(row, words):
    assert words in refusal(stops=f"{STOPS}{row}\n")


def test_the_number_of_stops_is_bounded():
    assert "two or more" in refusal(stops=HEADER + ROWS[0])
    many = HEADER + "".join(f"{i},,48.{i:04},2.35\n" for i in range(3001))
    assert "3,001 stops, and the limit is 3,000. This run would need about" in refusal(stops=many)


def test_points_in_degrees_need_no_extra(monkeypatch):
    for module in ("shapely", "pyproj"):
        monkeypatch.setitem(sys.modules, module, None)
    text = geojson(({"id": 7, "name": "A"}, point(2.3, 48.8)), ({"id": 1.5}, point(2.4, 48.9)))
    stops = read(text.replace("1.5", "1.50"))
    assert stops.frame().rows() == [("1.50", "", 48.9, 2.4), ("7", "A", 48.8, 2.3)]
    with pytest.raises(InputError, match="needs the geo extra"):
        read(geojson(({"id": 1}, box(0, 0, 1, 1)), ({"id": 2}, point(2, 2))))


def test_the_parts_of_a_zone_make_one_stop_at_their_centroid():
    parts = ({"id": 1}, box(0, 40, 2, 41)), ({"id": 1}, box(3, 40, 4, 41))
    stops = read(geojson(*parts, ({"id": 2}, point(5, 41))))
    assert stops.lon[0] == pytest.approx((2 * 1 + 1 * 3.5) / 3) and stops.lat[0] == 40.5


def test_a_mistyped_corner_is_ignored_but_a_long_zone_is_not():
    circle = [[2 + np.cos(a) / 100, 48 + np.sin(a) / 100] for a in np.linspace(0, 2 * np.pi, 201)]
    circle[-1] = circle[0]
    needle = [*circle[:50], [2, 84], *circle[51:]]
    strip = [*circle[100:], [2.01, 48.8], [1.99, 48.8], circle[100]]
    zones = [
        ({"id": i}, {"type": "Polygon", "coordinates": [r]}) for i, r in enumerate([needle, strip])
    ]
    np.testing.assert_allclose(read(geojson(*zones)).lat, [48, 48.396], atol=1e-3, rtol=0)


def test_projected_coordinates_are_turned_into_degrees():
    # In UTM zone 31N, an easting of 500 km is the meridian of 3 degrees east.
    features = ({"id": 1}, point(500_000, 0)), ({"id": 2}, point(500_000, 110_530))
    stated = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32631"}}
    for stops in (
        read(geojson(*features, crs=stated)),
        read("id,x,y\n1,500000,0\n2,500000,110530\n", crs="EPSG:32631"),
    ):
        np.testing.assert_allclose([stops.lat, stops.lon], [[0, 1], [3, 3]], atol=1e-5)
    assert "no known coordinate system" in refusal(stops=geojson(*features), stops_crs="feet")
    assert "in degrees already" in refusal(stops_crs="EPSG:32631")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (geojson(({"id": 1}, point(2, 48)), ({"id": 1}, point(3, 48))), "features 1 and 2: dupl"),
        (geojson(({"id": 1}, point(2, 48)), ({"id": 2}, None)), "feature 2: the geometry"),
        (geojson(({"id": 1}, point(2, 48)), ({"id": 2}, {"type": "Polygon"})), "feature 2: the"),
        (geojson(({"colour": "red"}, point(2, 48))), "no stop_id field"),
        (geojson(), "no features"),
        ('{"stations": []}\n', "not a GeoJSON FeatureCollection"),
        ('{"features": [\n', "not valid JSON"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_map_gets_its_cause(text, words):
    assert words in refusal(stops=text)


@pytest.mark.parametrize("name", ["taxi_zones.shp", "taxi_zones.geojson", "zip"])
def test_the_taxi_zones_give_the_reference_stops(data_dir, name):
    zones = data_dir / "tlc" / "zones"
    path = zones / name
    if name == "zip":
        with zipfile.ZipFile(path := Path("zones.zip"), "w") as archive:
            for suffix in ("shp", "dbf", "prj", "shx"):
                archive.write(zones / f"taxi_zones.{suffix}", f"zones/taxi_zones.{suffix}")
    crs = "EPSG:2263" if name.endswith("geojson") else None
    stops = read_stops(path, Reading(), ["borough=Manhattan"], crs)
    due = read_stops(data_dir / "manhattan-2024" / "stops.csv", Reading())
    assert (stops.ids, stops.names) == (due.ids, due.names)
    np.testing.assert_allclose([stops.lat, stops.lon], [due.lat, due.lon], atol=2e-5, rtol=0)


def test_an_incomplete_shapefile_gets_its_cause(data_dir):
    zones = data_dir / "tlc" / "zones"
    assert "--stops-crs" in refusal(stops=zones / "taxi_zones.geojson")
    Path("z.shp").write_bytes((zones / "taxi_zones.shp").read_bytes()[:5000])
    assert "lacks the .dbf" in refusal(stops="z.shp")
    Path("z.DBF").write_bytes((zones / "taxi_zones.dbf").read_bytes())
    assert "damaged" in refusal(stops="z.shp")


def write_shapefile(names, encoding, code_page=None):
    with shapefile.Writer("z", encoding=encoding) as layer:
        layer.field("name", "C", 20)
        for k, name in enumerate(names):
            layer.point(2.35, 48 + k)
            layer.record(name)
    Path("z.cpg").unlink(missing_ok=True)
    if code_page:
        Path("z.cpg").write_text(code_page)
    return Path("z.shp")


def test_a_deleted_record_is_no_stop_and_moves_no_other():
    path, table = write_shapefile(["A", "Gone", "C"], "utf-8"), Path("z.dbf")
    table.write_bytes(table.read_bytes().replace(b" Gone", b"*Gone"))
    stops = read_stops(path, Reading())
    assert (stops.ids, stops.lat.tolist()) == (("A", "C"), [48, 50])


@pytest.mark.parametrize(
    ("name", "encoding", "code_page"),
    [
        ("Świętokrzyska", "iso8859-2", "88592"),
        ("Świętokrzyska", "iso8859-2", "ISO 8859-2\n"),
        ("Świętokrzyska", "iso8859-2", "28592"),
        ("Cœur", "iso8859-15", "885915"),
        ("Школа", "cp1251", "ANSI 1251"),
        ("Школа", "cp866", "OEM 866"),
        ("Школа", "utf-8", "65001"),
        ("สถานี", "cp874", "874"),
        ("Marché", "utf-8", "88591"),
    ],
)
def test_a_shapefile_is_read_in_its_code_page(name, encoding, code_page):
    path, reading = write_shapefile(["A", name], encoding, code_page), Reading()
    assert read_stops(path, reading).ids == ("A", name) and not reading.cautions


def test_a_code_page_in_the_table_is_used_and_an_unknown_one_is_doubted():
    path, reading = write_shapefile(["A", "Школа"], "cp1251", "local"), Reading()
    read_stops(path, reading)
    assert "--encoding" in reading.cautions[0].text
    table = Path("z.dbf").read_bytes()
    Path("z.dbf").write_bytes(table[:29] + b"\xc9" + table[30:])
    assert read_stops(path, Reading()).ids == ("A", "Школа")


def test_stops_and_zones_may_lie_on_both_sides_of_the_180th_meridian():
    halves = ({"id": 1}, box(179.9, -17, 180, -16)), ({"id": 1}, box(-180, -17, -179.7, -16))
    stops = read(geojson(*halves, ({"id": 2}, box(179.7, -16, -179.9, -15))))
    np.testing.assert_allclose([stops.lon, stops.lat], [[-179.9, 179.9], [-16.5, -15.5]])
    assert all(np.ptp(ring[:, 0]) < 1 for rings in stops.outlines.values() for ring in rings)
    stops = read("id,lat,lon\n1,-16.8,179.5\n2,-16.8,180.5\n")
    assert stops.lon.tolist() == [179.5, -179.5]
    assert "far from the others" in refusal(stops="id,lat,lon\n1,-16,179\n2,-16,-179\n3,0,0\n")
