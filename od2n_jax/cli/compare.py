from typing import Annotated

from od2n_jax.cli.flags import option, with_settings
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.scenario.settings import Settings


@with_settings(planner="The planner to compare, beside greedy. Default: mcts.")
def compare(
    settings: Settings,
    method: Annotated[
        list[str] | None,
        option(
            "NAME",
            "Run only this: a planner, assignment, ridepy, static, static-4x10 and the like, "
            "taxi, ortools for a day that is booked in full, fixed-lines for those alone, or blind "
            "for a fleet planned without them. Repeatable. Default: all that apply, but ortools.",
        ),
    ] = None,
) -> None:
    """Run the planner and its rivals on the same requests, fleet and travel times."""
    from od2n_jax.comparison.commands import format_comparison, run_comparison

    found, folder = run_comparison(settings, method or [], COMMAND, write=True)
    print(f"{format_comparison(found)}\n\nThe table and the report are in {folder}")
