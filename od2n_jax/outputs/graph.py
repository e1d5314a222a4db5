"""A timetable as the paper's time-expanded graph, in NetworkX."""

import io
from itertools import pairwise

import networkx as nx
import numpy as np

from od2n_jax.outputs.record import Record


def time_expanded_graph(record: Record) -> nx.MultiDiGraph:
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
        seconds = arrive_s - depart_s
        graph.add_edge(*ends, kind="leg", seconds=seconds, vehicle_id=vehicle, riders=riders)
    return graph


def graphml_bytes(graph: nx.MultiDiGraph) -> bytes:
    """GraphML, in which a node is called STOP@SECOND and edges are numbered."""
    named = nx.MultiDiGraph()
    named.add_nodes_from((_name(node), facts) for node, facts in graph.nodes(data=True))
    for number, (early, late, facts) in enumerate(graph.edges(data=True)):
        named.add_edge(_name(early), _name(late), number, **facts)
    data = io.BytesIO()
    nx.write_graphml(named, data)
    return data.getvalue()


def _name(node: tuple[str, int]) -> str:
    return f"{node[0]}@{node[1]}"
