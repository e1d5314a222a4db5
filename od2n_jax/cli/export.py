from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import RunFolder, option
from od2n_jax.inputs.reading import WARNING
from od2n_jax.outputs.single_file import export_file
from od2n_jax.outputs.store.kinds import GRAPH, ROUTES, WORKBOOK
from od2n_jax.runtime.console.terminal import note
from od2n_jax.runtime.errors import InputError


def export(
    folder: RunFolder,
    geojson: Annotated[Path | None, option("FILE", "The vehicles' routes, and the stops.")] = None,
    graphml: Annotated[
        Path | None, option("FILE", "The time-expanded graph, for NetworkX.")
    ] = None,
    workbook: Annotated[
        Path | None, option("FILE.xlsx", "Drivers' duty sheets, and stops' departure lists.")
    ] = None,
) -> None:
    """Write a run's routes as GeoJSON, its graph as GraphML, or its duties as a workbook."""
    files = [file.expanduser().resolve() for file in (geojson, graphml, workbook) if file]
    if not files or len(set(files)) < len(files):
        raise InputError(
            "Give --geojson FILE, --graphml FILE or --workbook FILE.xlsx, or several of them with "
            "different files."
        )
    if workbook and workbook.suffix.lower() != ".xlsx":
        raise InputError(f"--workbook {workbook}: spreadsheets need a name that ends in .xlsx.")

    from od2n_jax.outputs.exports.graph import graphml_bytes, time_expanded_graph
    from od2n_jax.outputs.exports.places import DRAWN, are_drawn
    from od2n_jax.outputs.exports.workbook import workbook_bytes
    from od2n_jax.outputs.store.geojson import geojson_bytes, routes_geojson
    from od2n_jax.outputs.store.record import read_record
    from od2n_jax.reports.text.tables import cost_rows

    folder = folder.expanduser()
    record = read_record(folder)
    routes = geojson and export_file(ROUTES, "--geojson", geojson, folder, record.summary)
    graph = graphml and export_file(GRAPH, "--graphml", graphml, folder, record.summary)
    book = workbook and export_file(WORKBOOK, "--workbook", workbook, folder, record.summary)
    if (routes or graph) and are_drawn(record):
        note(f"{WARNING}{DRAWN}, so they do not belong on a map.")
    if record.disrupted:
        note("The day went wrong, so these are the times at which vehicles really drove.")
    if book:
        book.write(workbook_bytes(record, cost_rows(record.summary)))
        print(f"The duty sheets and departure lists are in {book.path}")
    if routes:
        lines = routes_geojson(record.stops, record.timetable, record.vehicle_ids, record.streets)
        routes.write(geojson_bytes(lines))
        print(f"The routes are in {routes.path}")
    if graph:
        graph.write(graphml_bytes(time_expanded_graph(record)))
        print(f"The graph is in {graph.path}")
