from pathlib import Path
from typing import Annotated

import typer

from od2n_jax.cli.flags import option, with_settings
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.runtime.errors import printable
from od2n_jax.scenario.settings import Settings

_SIDE = "A run's folder, or a study's with a scenario's number or name, as in runs/study:{}."


@with_settings(
    ["columns", "encoding"],
    columns="Which column of --population has a role, as in jobs=C000 or group=no_car. Repeatable.",
    encoding="The encoding of --population. Default: UTF-8, or else a guess.",
)
def diff(
    settings: Settings,
    before: Annotated[str, typer.Argument(metavar="BEFORE", help=_SIDE.format(0))],
    after: Annotated[str, typer.Argument(metavar="AFTER", help=_SIDE.format(1))],
    out: Annotated[
        Path | None, option("DIR", "Where to write. Default: a new folder under runs/.")
    ] = None,
    population: Annotated[
        Path | None,
        option(
            "FILE", "Residents and jobs by cell. Adds neighbourhoods, groups and jobs in reach."
        ),
    ] = None,
    population_crs: Annotated[
        str | None, option("CRS", "Coordinate system of cells not in degrees, as in EPSG:2263.")
    ] = None,
) -> None:
    """Say who gains and who loses between two runs on the same requests.

    Two scenarios of a study are compared over its days, which are planned again.
    """
    from od2n_jax.comparison.difference.commands import PopulationFile, run_diff
    from od2n_jax.reports.text.difference import margins_note, opening
    from od2n_jax.reports.text.tables import with_warnings
    from od2n_jax.runtime.files.storage import fresh_name

    folder = (out or Path("runs", fresh_name())).expanduser()
    asked = PopulationFile(population, population_crs, settings)
    summary = run_diff(before, after, asked, folder, COMMAND).summary
    text = "\n".join(map(printable, filter(None, [*opening(summary), margins_note(summary)])))
    print(
        f"{with_warnings(text, summary['warnings'])}\n\nThe tables and the report are in {folder}"
    )
