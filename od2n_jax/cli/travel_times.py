from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import option, with_settings
from od2n_jax.outputs.single_file import output_file
from od2n_jax.outputs.store.kinds import TRAVEL_TIMES
from od2n_jax.runtime.console.terminal import note
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings

_FIELDS = (
    "streets stops speed vehicle_size date start end stops_where stops_crs twin_stops columns "
    "encoding"
)


@with_settings(
    _FIELDS.split(),
    streets="An OpenStreetMap extract, .osm.pbf or .osm.",
    speed="Scale all times to this mean speed along the streets, km/h. Default: do not.",
    date="The day whose closures count, YYYY-MM-DD. Default: any from Monday to Friday.",
    start="Roads that are closed at some time from then on are avoided, HH:MM.",
    end="And until half an hour after then, HH:MM.",
)
def travel_times(
    settings: Settings,
    out: Annotated[Path, option("FILE", "The CSV file to write.")],
) -> None:
    """Write the minutes and kilometres from every stop to every other, along the streets."""
    if settings.streets is None:
        raise InputError("The times come from an OpenStreetMap extract. Give --streets FILE.")

    from od2n_jax.inputs.reading import counted
    from od2n_jax.inputs.roads.travel_times import drive_frame
    from od2n_jax.outputs.csv_file import csv_bytes
    from od2n_jax.outputs.store.street_map import OSM_CREDIT, OSM_URL
    from od2n_jax.scenario.city import City

    file = output_file(TRAVEL_TIMES, "--out", out, settings)
    city = City(settings, note)
    table = drive_frame(city.stops, city.substrate)
    file.write(csv_bytes(table))
    print(f"Wrote {counted(len(table), 'drive')} to {file.path}. Give it as --travel-times.")
    print(f"The streets are {OSM_CREDIT}, {OSM_URL}")
