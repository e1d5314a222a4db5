from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import count, option, with_settings
from od2n_jax.inputs import limits
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.synthetic import SETTINGS


@with_settings(
    SETTINGS,
    date="The last day of the trips, YYYY-MM-DD.",
    seed="The same seed gives the same trips. Default: 0.",
    columns="Name columns that are not recognised, as in population=POP,jobs=EMP. Repeatable.",
    fixed_lines="A GTFS feed of today's lines, for --boardings. Repeatable.",
    streets="An OpenStreetMap extract, along whose ways riders walk to the lines.",
)
def demand(
    settings: Settings,
    population: Annotated[
        Path, option("FILE", "Points or polygons with population and jobs: a table or a map.")
    ],
    out: Annotated[Path, option("FILE", "The CSV file to write.")],
    trips_per_hour: Annotated[float | None, option("X", "The mean from --start to --end.")] = None,
    boardings: Annotated[
        float | None,
        option(
            "N", "Or as many trips as give --fixed-lines these boardings from --start to --end."
        ),
    ] = None,
    days: Annotated[int, count("How many days to draw.", limits.MAX_SYNTHETIC_DAYS)] = 1,
    mean_trip_km: Annotated[
        float | None,
        option("KM", "The mean trip in a straight line. Default: what a decay of 3 km gives."),
    ] = None,
    flows: Annotated[
        Path | None,
        option("FILE", "Commuters between the cells, such as LODES, in place of a gravity model."),
    ] = None,
    population_crs: Annotated[
        str | None, option("CRS", "Coordinate system of cells not in degrees, as in EPSG:2263.")
    ] = None,
) -> None:
    """Make synthetic trips between homes and jobs, from a file of population."""
    from od2n_jax.api.synthetic_trips import DemandOrder, draw_and_save

    model = population, population_crs, flows, mean_trip_km
    order = DemandOrder(*model, trips_per_hour, boardings, days, out)
    print(draw_and_save(settings, order, COMMAND)[1])
    flags = "--requests and --history" if days > 1 else "--requests"
    print(f"Wrote {out}. Give it as {flags}, with the same --date, --start and --end.")
