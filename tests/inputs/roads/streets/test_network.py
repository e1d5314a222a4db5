import bz2
import gzip
import lzma
import re
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import osmium
import pytest

from od2n_jax.inputs import limits
from od2n_jax.inputs.roads.streets import network
from od2n_jax.inputs.roads.streets.extract import read_extract
from od2n_jax.inputs.roads.streets.tags import ROADS
from od2n_jax.network import segments
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.settings import parse_settings
from tests.osm import (
    CORNERS,
    KM,
    ONE_WAY,
    SQUARE,
    STREET,
    block,
    city,
    degrees,
    km,
    osm,
    warnings,
    write_town,
)


def refusal(extract, *places):
    with pytest.raises(InputError) as refused:
        _ = city(extract, *places).substrate
    assert "town.osm" in str(refused.value)
    return str(refused.value)


def ended_with(element):
    return block(STREET).replace("</osm>", f"{element}</osm>")


def with_own_places(text, refs=True):
    """With no nodes, as Overpass's `out geom` writes it."""
    for node, place in re.findall(r'<node id="(\d+)" ([^>]*)></node>', text):
        text = text.replace(f'<nd ref="{node}"', "<nd " + f'ref="{node}" ' * refs + place)
    return re.sub("<node .*</node>", "", text)


def as_pbf(text):
    Path("plain.osm").write_text(text)
    with osmium.SimpleWriter("plain.pbf") as writer:
        for each in osmium.FileProcessor("plain.osm"):
            writer.add(each)
    return Path("plain.pbf").read_bytes()


def test_the_way_back_along_a_one_way_street_goes_round_the_block():
    seconds, kilometres = city(block(ONE_WAY)).streets.drives
    np.testing.assert_allclose(seconds, [[0, 120], [360, 0]], atol=0.01)
    np.testing.assert_allclose(kilometres, [[0, 1], [3, 0]], atol=0.001)


def test_kilometres_are_those_of_the_quickest_way_and_not_of_the_shortest():
    assert km(block(STREET | {"maxspeed:forward": "10"})) == [[0, 3], [1, 0]]


def test_a_way_that_is_mapped_twice_takes_no_longer():
    assert km(osm(SQUARE, ([1, 2], STREET), ([1, 2], STREET))) == [[0, 1], [1, 0]]


def test_stops_lie_between_the_nodes_of_a_roundabout():
    ring = osm(SQUARE, ([1, 2, 3, 4, 1], STREET | {"junction": "roundabout"}))
    due = [[0, 3.5, 3.5], [0.5, 0, 0], [0.5, 0, 0]]
    assert km(ring, (0.7, 0.02), (0.2, -0.05), (0.2, 0.05)) == due


def test_a_stop_at_a_junction_may_leave_by_any_street():
    assert km(block(ONE_WAY), (0, 0), (0, 1)) == [[0, 1], [1, 0]]


def test_the_longest_drive_may_pass_the_first_stop():
    assert km(block(STREET), (0.5, 0), *CORNERS)[1][2] == 1


def test_streets_that_cross_without_a_node_do_not_meet():
    bridge = osm(SQUARE, ([1, 3, 2, 4], STREET))
    assert km(bridge, (0, 0), (0, 1))[0][1] == round(1 + 2 * 2**0.5, 2)


def test_a_bollard_is_reached_from_both_sides_and_never_passed():
    ways = ([1, 5, 2], STREET), ([2, 3, 4, 1], STREET)
    text = osm(SQUARE | {5: (0.5, 0)}, *ways, node_tags={5: {"barrier": "bollard"}})
    assert km(text, (0.4, 0), (0.6, 0))[0][1] == 3.8


def test_no_stop_is_put_on_an_island_a_street_with_no_way_out_or_a_tunnel():
    nodes = SQUARE | {5: (0.2, 0.06), 6: (0.3, 0.06), 7: (0.8, 0.06)}
    ways = ([1, 2, 3, 4], STREET), ([5, 6], STREET), ([2, 7], ONE_WAY)
    text = osm(nodes, *ways, ([1, 3], STREET | {"tunnel": "yes"}))
    assert km(text, (0.25, 0.06), (0.8, 0.06), (0.05, 0.05))[0] == [0, 0.55, 0.2]


def test_a_far_stop_is_named_and_its_gap_is_driven():
    town = city(block(STREET), *CORNERS, (0.5, -0.5))
    seconds, kilometres = town.streets.drives
    assert (seconds[0, 2], kilometres[2, 0]) == pytest.approx((60 + 120, 1), abs=0.01)
    assert "1 stop, so buses cross the gap in a straight line: C (500 m)" in town.cautions[0].text
    ((_, _, line),) = town.streets.courses({0: [2]})
    np.testing.assert_allclose(line / KM, [[0, 0], [0.5, 0], [0.5, -0.5]], atol=1e-4)


@pytest.mark.parametrize("packed", [gzip.compress, bz2.compress, lambda xml: as_pbf(xml.decode())])
def test_contents_decide_the_format(packed):
    assert km(packed(block(ONE_WAY).encode())) == [[0, 1], [3, 0]]


def test_files_of_overpass_and_of_editors_are_read_whole():
    ways = ([1, -7, 2], ONE_WAY), ([2, 3, 4, 1], STREET)
    nodes = dict(reversed(SQUARE.items())) | {-7: (0.5, 0)}
    assert km(osm(nodes, *ways, ways_first=True)) == [[0, 1], [3, 0]]


@pytest.mark.parametrize("refs", [True, False])
def test_ways_may_carry_their_own_places(refs):
    assert km(with_own_places(block(ONE_WAY), refs)) == [[0, 1], [3, 0]]


def test_a_pbf_may_have_its_locations_on_the_ways():
    Path("plain.osm").write_text(block(ONE_WAY))
    with osmium.SimpleWriter(osmium.io.File("ways.pbf", "pbf,locations_on_ways=true")) as writer:
        for each in osmium.FileProcessor("plain.osm").with_locations():
            if each.is_way():
                writer.add(each)
    assert km(Path("ways.pbf").read_bytes()) == [[0, 1], [3, 0]]


def test_the_points_that_overpass_puts_into_a_relation_are_read():
    bank = "".join('<nd lat="{}" lon="{}"/>'.format(*degrees(x, 0.3)) for x in (0.1, 0.9))
    lake = (
        f'<relation id="1"><center lat="0" lon="0"/><member type="way" ref="9" role="outer">{bank}'
        '</member><tag k="type" v="multipolygon"/><tag k="natural" v="water"/></relation>'
    )
    text = gzip.compress(with_own_places(ended_with(lake)).encode())
    assert km(text, (0, 0), (0.45, 0.35))[0][1] == 0.35 + 0.45


def test_a_remark_that_is_no_error_is_no_cause_for_alarm():
    assert not warnings(city(ended_with("<remark>runtime remark: Timeout is 25.</remark>")))


def test_roads_that_lack_many_nodes_are_warned_of():
    town = city(osm(SQUARE, ([1, 2, 97, 98, 99], STREET)))
    assert "no place for 3 points" in warnings(town)


def test_a_way_is_broken_where_the_extract_lacks_its_node():
    assert km(osm(SQUARE, ([1, 99, 2, 3, 4, 1, 98], STREET))) == [[0, 3], [3, 0]]


def test_a_town_may_lie_across_the_180th_meridian():
    east = 180 - KM / 2
    assert km(block(ONE_WAY, east=east), (0.8, 0), (0.2, 0), east=east) == [[0, 3.4], [0.6, 0]]


@pytest.mark.parametrize(
    ("extract", "words"),
    [
        ("", "is empty"),
        ("stop_id,stop_lat\n1,2\n", "no OpenStreetMap extract"),
        (block(STREET)[:-40], "damaged or cut short"),
        (block(STREET).replace('lat="0.0000000"', 'lat="north"'), "damaged"),
        (gzip.compress(block(STREET).encode())[:-30], "damaged or cut short"),
        (lzma.compress(block(STREET).encode()), "Unpack it first"),
        (ended_with("<remark> runtime error: Query run out of memory </remark>"), "cut short"),
        (gzip.compress(ended_with("<error>Timed out</error>").encode()), "with 'Timed out'"),
        ('{"version": 0.6, "osm3s": {}, "elements": []}', "again with [out:xml]"),
        (osm(SQUARE, ([1, 2], {"highway": "footway"})), "no road that a bus may use"),
        (osm({}, ([1, 2], STREET)), "not their nodes"),
        (osm(SQUARE, ([1, 2], ONE_WAY)), "none leads back"),
        (block(STREET, east=10), "does not cover the stops: 2 of 2"),
    ],
    ids=lambda value: value if len(value) < 40 and isinstance(value, str) else "",
)
def test_a_bad_extract_gets_its_cause(extract, words):
    assert words in refusal(extract)


def test_a_pbf_that_is_cut_anywhere_is_refused():
    whole = as_pbf(block(STREET))
    for size in range(1, len(whole), 7):
        refusal(whole[:size])


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_STREET_POINTS"])
def test_an_extract_over_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(InputError, match="osmium extract"):
        read_extract(Path(write_town(block(STREET))["streets"]), ROADS)


def test_a_pbf_over_the_limit_is_refused_unread():
    with Path("planet.osm.pbf").open("wb") as file:
        file.truncate(limits.MAX_EXTRACT_BYTES + 10**6)
    with pytest.raises(InputError, match="has 501 MB, and the limit"):
        read_extract(Path("planet.osm.pbf"), ROADS)


@pytest.mark.parametrize("module", ["osmium", "shapely"])
def test_the_missing_extra_is_named(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="needs the osm extra"):
        km(block(STREET))


def test_a_random_town_has_the_drives_that_networkx_finds(monkeypatch):
    monkeypatch.setattr(network, "_CELLS_AT_ONCE", 200)
    monkeypatch.setattr(segments, "_AT_ONCE", 4)
    rng, ids = np.random.default_rng(0), np.arange(1, 65).reshape(8, 8)
    nodes = {int(n): np.add(at, rng.uniform(0, 0.4, 2)) for at, n in np.ndenumerate(ids)}
    graph, ways = nx.DiGraph(), []
    for number, refs in enumerate([*ids.tolist(), *ids.T[[0, 2, 5, 7]].tolist()]):
        limit, one_way = rng.integers(20, 90), number in (1, 2, 4, 6, 9)
        ways.append((refs, (ONE_WAY if one_way else STREET) | {"maxspeed": limit}))
        for a, b in nx.utils.pairwise(refs):
            length = np.hypot(*(nodes[a] - nodes[b]))
            edges = [(a, b)] if one_way else [(a, b), (b, a)]
            graph.add_edges_from(edges, km=length, s=length / (limit / 2) * 3600)
    chosen = rng.choice(sorted(max(nx.strongly_connected_components(graph), key=len)), 9, False)
    streets = city(osm(nodes, *ways), *(nodes[n] for n in chosen)).streets
    seconds, kilometres = streets.drives
    for a, b, line in streets.courses({a: [b for b in range(9) if b != a] for a in range(9)}):
        due_s, path = nx.single_source_dijkstra(graph, chosen[a], chosen[b], weight="s")
        assert seconds[a, b] == pytest.approx(due_s, abs=0.05)
        assert kilometres[a, b] == pytest.approx(nx.path_weight(graph, path, "km"), abs=0.001)
        np.testing.assert_allclose(line / KM, [nodes[n] for n in path], atol=1e-4)


def test_porto_alegre_has_the_detours_and_speeds_of_a_city(data_dir):
    folder = data_dir / "porto-alegre"
    town = City(parse_settings({"stops": folder / "stops.csv", "streets": folder / "poa_osm.pbf"}))
    substrate, pairs = town.substrate, ~np.eye(119, dtype=bool)
    detour = substrate.distance_km[pairs] / substrate.apart_km[pairs]
    assert detour.min() > 0.95
    assert 1.25 < np.median(detour) < 1.6
    assert 20 < substrate.distance_km.sum() / substrate.leg_s[pairs].sum() * 3600 < 30
    assert (substrate.leg_s != substrate.leg_s.T)[pairs].mean() > 0.9
    for _, goal, line in town.streets.courses({0: range(1, 119)}):
        drawn_km = great_circle_km(*line[:-1, ::-1].T, *line[1:, ::-1].T).sum()
        assert drawn_km == pytest.approx(substrate.distance_km[0, goal], abs=0.005)
