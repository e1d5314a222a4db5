from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import option, with_settings
from od2n_jax.inputs.reading import WARNING, Caution, Note
from od2n_jax.outputs.single_file import Destination, output_file
from od2n_jax.outputs.store.kinds import LEFT_OUT
from od2n_jax.runtime.errors import InputError, printable
from od2n_jax.scenario.settings import Settings


@with_settings(out="Ignored, so that any `od2n evaluate` command can be checked as it is.")
def check(
    settings: Settings,
    excluded: Annotated[
        Path | None, option("FILE", "Write the rows left out of requests and history here.")
    ] = None,
) -> None:
    """Read the inputs and report what was found, without planning."""
    from od2n_jax.scenario.findings import verdict

    file = output_file(LEFT_OUT, "--excluded", excluded, settings) if excluded else None
    held: list[str] = []

    def note(line: str) -> None:
        (held.append if line.startswith(WARNING) else print)(line)

    try:
        cautions = _read(settings, file, note)
    except InputError:
        for line in held:  # they may explain the error
            print(printable(line))
        raise
    for line in verdict(cautions):
        print(printable(line))


def _read(settings: Settings, file: Destination | None, note: Note) -> Sequence[Caution]:
    import polars as pl

    from od2n_jax.outputs.csv_file import csv_bytes
    from od2n_jax.scenario.findings import findings
    from od2n_jax.scenario.loading import check_roads, load_scenario

    demand = settings.requests or settings.history or settings.od_matrix or settings.demand_model
    if settings.stops and not demand:
        cautions = check_roads(settings, note)
        print("To plan, add --requests, --history or --od-matrix.")
        return cautions
    scenario = load_scenario(settings, note)
    for line in findings(scenario):
        print(line)
    if file is not None:
        inputs = {"requests": scenario.excluded_rows, "history": scenario.history_excluded_rows}
        frames = [
            rows.select(pl.lit(name).alias("input"), pl.all()) for name, rows in inputs.items()
        ]
        frames = [rows.cast({"file": pl.String}) for rows in frames]
        file.write(csv_bytes(pl.concat(frames, how="diagonal")))
        print(f"The rows that were left out are in {file.path}.")
    return scenario.cautions
