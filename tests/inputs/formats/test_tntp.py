"""Three zones round two junctions. Zone 2's connectors would be a short cut from 4 to 5."""

from pathlib import Path

import numpy as np
import pytest

from od2n_jax.demand.model import expected_requests
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from tests.inputs.town import load, refusal

LINKS = [(1, 4, 0), (2, 4, 2), (2, 5, 2), (3, 5, 1), (4, 5, 7)]
PLACES = [(2.35, 48.85), (2.35, 48.86), (2.35, 48.87), (2.35, 48.85), (2.35, 48.865)]
NODES = "Node\tX\tY\t;\n" + "".join(f"{n}\t{x}\t{y}\t;\n" for n, (x, y) in enumerate(PLACES, 1))
TRIPS = (
    "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 60.0\n<END OF METADATA>\n\n"
    "Origin \t1\n  1 : 0.0;  2 : 10.0;\n  3 : 20.0;\n\nOrigin 2\n\nOrigin 3\n1:30;\n"
)


def network(first_thru_node=4):
    rows = (f"\t{a}\t{b}\t900\t9\t{m}\t0.15\t4\t;\n" for *e, m in LINKS for a, b in (e, e[::-1]))
    return (
        f"<NUMBER OF ZONES> 3\n<FIRST THRU NODE> {first_thru_node}\t\n<NUMBER OF LINKS> 10\n"
        "<END OF METADATA>\n\n~ \tInit node \tTerm node \tCapacity \tLength \tFree Flow Time \t;\n"
    ) + "".join(rows)


def files(nodes=NODES, **others):
    Path("a_node.tntp").write_text(nodes)
    given = {"stops": "a_node.tntp", "links": network(), "od_matrix": TRIPS, "requests": None}
    return given | others


@pytest.mark.parametrize(
    "nodes", [NODES, NODES.replace("\t", "   "), NODES.partition("\n")[2].replace(";", "")]
)
def test_zones_are_the_stops_and_no_leg_cuts_through_one(nodes):
    scenario = load(notes := [], **files(nodes))
    assert scenario.stops.ids == ("1", "2", "3") and scenario.stops.lat[2] == 48.87
    assert scenario.service.substrate.leg_s[0].tolist() == [HOLD_S, 120, 480]
    model = scenario.service.demand
    hourly = expected_requests(model, 0, 3600) * model.pair
    np.testing.assert_allclose(hourly, [[0, 10, 20], [0, 0, 0], [30, 0, 0]], rtol=1e-5)
    assert not any(note.startswith("Warning") for note in notes)


def test_ways_lead_through_zones_where_the_file_allows():
    substrate = load(**files(links=network(1))).service.substrate
    assert (substrate.leg_s[0, 2], substrate.path_s[0, 2]) == (UNLIMITED, 300)


def test_nodes_that_are_no_degrees_are_a_drawing():
    drawn = "node X Y ;\n" + "".join(f"{n} 50000 {n}0000 ;\n" for n in range(1, 6))
    assert load(**files(drawn), speed=30).service.substrate.distance_km[0, 1] == 1
    assert "--stops-crs" in refusal(**files(drawn, links=None))


def test_files_that_are_cut_short_or_mixed_up_are_reported():
    short = {"links": network().rsplit("\t5\t4", 1)[0], "od_matrix": TRIPS.replace("1:30;", "")}
    load(notes := [], **files(**short))
    assert sum("may be cut short" in note for note in notes) == 2
    assert "Give it as --od-matrix" in refusal(**files(links=TRIPS))
    assert "no part of a trip table" in refusal(**files(od_matrix=network()))
    assert "Give it as --links" in refusal(**files(links=None, travel_times=network()))
    assert "holds no nodes" in refusal(**files(network()))
