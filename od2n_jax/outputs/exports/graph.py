"""A timetable as the paper's time-expanded graph, in NetworkX."""

import io
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from od2n_jax.outputs.store.record import RunRecord

_NOT_IN_A_NAME = re.compile(r"[^A-Za-z0-9._-]|_(?=x)")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def time_expanded_graph(record: RunRecord) -> nx.MultiDiGraph:
    """Nodes are (stop id, second). An edge is a leg, or a wait until a stop's next node."""
    stops, timetable, graph = record.stops, record.timetable, nx.MultiDiGraph()
    rows = np.column_stack([*timetable, record.loads])[timetable.from_stop != timetable.to_stop]
    nodes = np.unique(np.concatenate([rows[:, [1, 3]], rows[:, [2, 4]]]), axis=0).tolist()
    for stop, time_s in nodes:
        place = {"lat": float(stops.lat[stop]), "lon": float(stops.lon[stop])}
        graph.add_node((stops.ids[stop], time_s), stop_id=stops.ids[stop], time_s=time_s, **place)
    for early, late in pairwise(list(graph)):
        if early[0] == late[0]:
            graph.add_edge(early, late, kind="wait", seconds=late[1] - early[1])
    for vehicle, here, there, depart_s, arrive_s, riders in rows.tolist():
        ends = (stops.ids[here], depart_s), (stops.ids[there], arrive_s)
        seconds, named = arrive_s - depart_s, record.vehicle_ids[vehicle]
        graph.add_edge(*ends, kind="leg", seconds=seconds, vehicle_id=named, riders=riders)
    return graph


def graphml_bytes(graph: nx.MultiDiGraph) -> bytes:
    """GraphML, in which a node is called STOP_SECOND and edges are numbered."""
    named = nx.MultiDiGraph()
    for node, facts in graph.nodes(data=True):
        named.add_node(_name(node), **_for_xml(facts))
    for number, (early, late, facts) in enumerate(graph.edges(data=True)):
        named.add_edge(_name(early), _name(late), number, **_for_xml(facts))
    data = io.BytesIO()
    nx.write_graphml(named, data)
    return data.getvalue()


def _for_xml(facts: Mapping[str, Any]) -> dict[str, Any]:
    return {k: _NOT_IN_XML.sub(_spelt, v) if isinstance(v, str) else v for k, v in facts.items()}


def _name(node: tuple[str, int]) -> str:
    """An XML name token, as GraphML's schema demands. Different nodes get different ones."""
    return f"{_NOT_IN_A_NAME.sub(_spelt, node[0])}_{node[1]}"


def _spelt(letter: re.Match[str]) -> str:
    return f"_x{ord(letter[0]):04X}_"
