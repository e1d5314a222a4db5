import sys
from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import option, with_settings
from od2n_jax.inputs.reading import counted
from od2n_jax.runtime.console.terminal import note
from od2n_jax.scenario.settings import Settings

_FIELDS = (
    "history requests stops stops_where stops_crs seed snap_radius columns bad_rows date_order "
    "encoding trips_where numeric_times twin_stops fixed_lines fixed_lines_date drop_routes date "
    "start end walk walk_along streets vehicle_size"
)


@with_settings(
    _FIELDS.split(),
    history="Trips to take stops from: a file or a glob. Repeatable.",
    requests="More such trips.",
    snap_radius="Report the share of trip ends within this many metres of a proposed stop.",
    fixed_lines="Choose among the stops of this GTFS feed. Repeatable.",
    fixed_lines_date="The date whose lines count. Default: --date, or the trips' last.",
    date="The day to be planned. Its lines and closed roads count, and the history before it.",
    start="With --end, the hours whose lines count. Default: the whole day.",
    end="See --start.",
    walk="How far a rider may walk to a stop. Default: 400 with --fixed-lines.",
    streets="With --fixed-lines, choose only stops on these streets, and walk along them.",
)
def stops(
    settings: Settings,
    cluster: Annotated[
        int | None, option("N", "Propose this many stops from the trips' coordinates.")
    ] = None,
    near_routes: Annotated[
        list[str] | None,
        option("NAMES", "Serve the riders of these routes, which are to go, as in T1,T2."),
    ] = None,
    area: Annotated[
        Path | None, option("GEOJSON", "Serve the riders who begin or end in these polygons.")
    ] = None,
    out: Annotated[Path | None, option("FILE", "The file to write. Default: print it.")] = None,
) -> None:
    """Propose stops from trips, or write those of --stops as a plain table."""
    from od2n_jax.api.stop_choice import stops_table
    from od2n_jax.outputs.csv_file import csv_bytes

    table = stops_table(settings, cluster, near_routes or (), area, out, note)
    if out is None:
        sys.stdout.buffer.write(csv_bytes(table))
    else:
        print(f"Wrote {counted(len(table), 'stop')} to {out.expanduser()}. Give it as --stops.")
