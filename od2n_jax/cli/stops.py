import sys
from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import option, with_settings
from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.single_file import output_file
from od2n_jax.outputs.store.kinds import STOPS, has_stops_header
from od2n_jax.runtime.console.terminal import note
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings

_FIELDS = (
    "history requests stops stops_where stops_crs seed snap_radius columns bad_rows date_order "
    "encoding trips_where numeric_times twin_stops"
)


@with_settings(
    _FIELDS.split(),
    history="Trips to take stops from: a file or a glob. Repeatable.",
    requests="More such trips.",
    snap_radius="Report the share of trip ends within this many metres of a proposed stop.",
)
def stops(
    settings: Settings,
    cluster: Annotated[
        int | None, option("N", "Propose this many stops from the trips' coordinates.")
    ] = None,
    out: Annotated[Path | None, option("FILE", "The file to write. Default: print it.")] = None,
) -> None:
    """Propose stops from trips, or write those of --stops as a plain table."""
    has_trips = bool(settings.history or settings.requests)
    if cluster is not None and settings.stops:
        raise InputError("--cluster and --stops each give the stops. Keep one of them.")
    if cluster is not None and not has_trips:
        raise InputError("--cluster needs trips with coordinates. Give --history FILE.")
    if has_trips and cluster is None and not settings.stops_from_trips:
        raise InputError("To take stops from trips, give --cluster N or --stops from-trips.")

    from od2n_jax.outputs.csv_file import csv_bytes
    from od2n_jax.scenario.city import City

    # A table with our header may turn out to hold these very stops, so it is judged afterwards.
    for_now = STOPS._replace(recognises=has_stops_header)
    file = output_file(for_now, "--out", out, settings) if out else None
    city = City(settings, note)
    table = (city.stops if cluster is None else city.propose_stops(cluster)).frame_with_aliases()
    if file is None:
        sys.stdout.buffer.write(csv_bytes(table))
    else:
        file._replace(kind=STOPS).write(csv_bytes(table))
        print(f"Wrote {counted(len(table), 'stop')} to {file.path}. Give it as --stops.")
