"""`od2n export`."""

from pathlib import Path
from typing import Annotated

import typer

from od2n_jax.outputs.kinds import GRAPH, ROUTES
from od2n_jax.outputs.single_file import export_file
from od2n_jax.runtime.errors import InputError


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    geojson: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The vehicles' routes, and the stops.")
    ] = None,
    graphml: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The time-expanded graph, for NetworkX.")
    ] = None,
) -> None:
    """Write a run's routes as GeoJSON, or its time-expanded graph as GraphML."""
    if geojson == graphml:
        raise InputError("Give --geojson FILE, --graphml FILE, or both with different files.")

    from od2n_jax.outputs.geojson import geojson_bytes, routes_geojson
    from od2n_jax.outputs.graph import graphml_bytes, time_expanded_graph
    from od2n_jax.outputs.record import read_record

    folder = folder.expanduser()
    record = read_record(folder)
    routes = geojson and export_file(ROUTES, "--geojson", geojson, folder, record.summary)
    graph = graphml and export_file(GRAPH, "--graphml", graphml, folder, record.summary)
    if routes:
        lines = routes_geojson(record.stops, record.timetable, record.vehicle_ids, record.streets)
        routes.write(geojson_bytes(lines))
        print(f"The routes are in {routes.path}")
    if graph:
        graph.write(graphml_bytes(time_expanded_graph(record)))
        print(f"The graph is in {graph.path}")
