"""`od2n size`."""

from typing import Annotated

import typer

from od2n_jax.cli.flags import with_settings
from od2n_jax.inputs import limits
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.scenario.settings import Settings


@with_settings(
    fleet="The first fleet to try. Default: 40.",
    shifts="Not for this command, since shifts set the fleet.",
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
    try_notice: Annotated[
        list[str] | None,
        typer.Option(metavar="MINUTES", help="A notice to choose from. Repeatable."),
    ] = None,
) -> None:
    """Find the smallest or the cheapest fleet whose mean service rate reaches a target."""
    from od2n_jax.studies.sizing import find_size

    print(find_size(settings, target, days, max_fleet, COMMAND, try_notice))
