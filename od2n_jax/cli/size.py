"""`od2n size`."""

from pathlib import Path
from typing import Annotated

import typer

from od2n_jax.cli.flags import with_settings
from od2n_jax.cli.terminal import note, progress
from od2n_jax.errors import InputError
from od2n_jax.inputs import limits
from od2n_jax.transit.settings import Settings

# Fleets are padded to a multiple of this, so that the search compiles once or twice.
_PADDING = 64


@with_settings(
    fleet="The first fleet to try. Default: 40.",
    out="A folder for the figures of every fleet tried, from which the search resumes.",
)
def size(
    settings: Settings,
    target: Annotated[
        float, typer.Option(metavar="SHARE", help="The service rate to reach.")
    ] = 0.95,
    days: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=100_000,
            metavar="N",
            help="Days for each fleet. Default: 16, or every real date.",
        ),
    ] = None,
    max_fleet: Annotated[
        int, typer.Option(min=1, max=limits.MAX_VEHICLES, metavar="N", help="Try no larger fleet.")
    ] = 320,
) -> None:
    """Find the smallest fleet whose mean service rate reaches a target."""
    if not 0 < target <= 1:
        raise InputError(f"--target {target:g}: give a share above 0 and up to 1, such as 0.95.")

    import math

    import polars as pl

    from od2n_jax.runtime.devices import on_device
    from od2n_jax.studies.commands import run_grid
    from od2n_jax.studies.design import Design
    from od2n_jax.studies.results import write_results
    from od2n_jax.studies.sizing import Rate, smallest_fleet
    from od2n_jax.studies.statistics import interval
    from od2n_jax.studies.tables import format_results

    base = settings.model_dump(exclude_unset=True, exclude={"out"})
    folder: Path | None = settings.out and settings.out.expanduser()
    if folder and not (folder / "fleets").exists() and any(folder.glob("*")):
        raise InputError(f"--out {folder} holds other files. Choose a new folder.")
    tried: dict[int, pl.DataFrame] = {}

    def rate_of(fleet: int) -> Rate:
        from od2n_jax.studies.grid import Grid

        design = Design(base, {"fleet": [fleet]}, days, settings.seed)
        grid = Grid(design, (lambda _: None) if tried else note, -(-fleet // _PADDING) * _PADDING)
        own = folder and folder / "fleets" / str(fleet)
        tried[fleet] = results = run_grid(grid, own, devices, note, progress(f"Trying {fleet:,}"))
        in_reach = 1 - results["unserved_too_far"].to_numpy().sum() / max(
            1, results["requests"].to_numpy().sum()
        )
        if in_reach < target:
            raise InputError(
                f"No fleet can serve {target:.1%}: only {in_reach:.1%} of the requests can be "
                "driven within --max-ride. Lower --target, or raise --max-ride."
            )
        mean, half = interval(results["service_rate"].cast(float))
        half = 0 if math.isnan(half) else half
        return Rate(mean, mean - half, mean + half)

    with on_device(settings.device, split_cpu=True, kernels=settings.kernels) as devices:
        found = smallest_fleet(rate_of, target, settings.fleet, max_fleet)
    results = pl.concat(
        [tried[n].with_columns(scenario=index) for index, n in enumerate(sorted(tried))],
        how="vertical_relaxed",
    )
    if folder:
        write_results(folder, results, ["fleet"])
    doubt = f"95% interval: {found.perhaps} to {found.surely or f'over {max_fleet}'}"
    if results["day"].max() == 0:
        doubt = "one day gives no interval"
    print(format_results(results, ["fleet"]))
    print(f"\nSmallest fleet that serves {100 * target:g}% on average: {found.fleet} ({doubt}).")
