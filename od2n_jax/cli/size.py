from contextlib import suppress
from typing import Annotated

from od2n_jax.cli.flags import count, option, with_settings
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
        str,
        option(
            "SHARE|today",
            "The service rate to reach. today is that of the fixed lines, with no route withdrawn "
            "and no fleet.",
        ),
    ] = "0.95",
    days: Annotated[
        int | None, count("Days for each fleet. Default: 16, or every real date.")
    ] = None,
    max_fleet: Annotated[int, count("Try no larger fleet.", limits.MAX_VEHICLES)] = 320,
    try_notice: Annotated[
        list[str] | None, option("MINUTES", "A notice to choose from. Repeatable.")
    ] = None,
) -> None:
    """Find the smallest or the cheapest fleet whose mean service rate reaches a target."""
    from od2n_jax.studies.sizing import find_size

    goal: float | str = target
    with suppress(ValueError):
        goal = float(target)
    print(find_size(settings, goal, days, max_fleet, COMMAND, try_notice))
