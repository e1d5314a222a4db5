"""A table of stops: proposed from trips, or converted from another file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import polars as pl

from od2n_jax.inputs.reading import Note
from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.outputs.single_file import output_file
from od2n_jax.outputs.store.kinds import STOPS, has_stops_header
from od2n_jax.runtime.console.terminal import PYTHON
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.settings import Settings, given_settings
from od2n_jax.scenario.settings.calls import takes_settings, whole_number
from od2n_jax.scenario.settings.fields import as_names
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.scenario.stop_choice import propose_stops


@takes_settings
def choose_stops(
    settings: Settings | None = None,
    *,
    cluster: int | None = None,
    near_routes: str | Sequence[str] = (),
    area: File | None = None,
    out: File | None = None,
    **keywords: Unpack[Keywords],
) -> pl.DataFrame:
    """Propose `cluster` stops from the trips of `history`, as a frame that `stops` takes.

    With `fixed_lines` they are among the feeds' own. `near_routes` or `area` confines them to those
    riders, and to the places where they would change. With `out`, they are saved there too.
    """
    whole_number("cluster", cluster)
    inside, path = (None if of is None else Path(of) for of in (area, out))
    given = given_settings(settings, keywords)
    return stops_table(given, cluster, as_names(near_routes), inside, path, PYTHON.note)


def stops_table(
    settings: Settings,
    cluster: int | None,
    near_routes: Sequence[str],
    area: Path | None,
    out: Path | None,
    note: Note,
) -> pl.DataFrame:
    has_trips = bool(settings.history or settings.requests)
    if cluster is not None and settings.stops:
        raise InputError("--cluster and --stops each give the stops. Keep one of them.")
    if cluster is not None and not has_trips:
        raise InputError("--cluster needs trips with coordinates. Give --history FILE.")
    if cluster is None and (near_routes or area or settings.fixed_lines):
        raise InputError("Say how many stops to choose: give --cluster N.")
    if has_trips and cluster is None and not settings.stops_from_trips:
        raise InputError("To take stops from trips, give --cluster N or --stops from-trips.")
    # A table with our header may turn out to hold these very stops, so it is judged afterwards.
    for_now = STOPS._replace(recognises=has_stops_header)
    file = output_file(for_now, "--out", out, settings) if out else None
    city = City(settings, note)
    stops = city.stops if cluster is None else propose_stops(city, cluster, near_routes, area)
    table = stops.frame_with_aliases()
    if file:
        file._replace(kind=STOPS).write(csv_bytes(table))
    return table
