"""The `od2n` command. Commands import what is heavy only when they run, so help is quick."""

import importlib
import io
import re
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from od2n_jax import __version__
from od2n_jax.cli.interrupt import exit_on_interrupt
from od2n_jax.runtime.console.terminal import note
from od2n_jax.runtime.devices.backends import as_command
from od2n_jax.runtime.errors import InputError, is_out_of_memory

COMMANDS = {
    "evaluate": "Plan a day, route its riders and report the figures.",
    "study": "Run what-if scenarios on many days, in batches.",
    "size": "Find the smallest fleet that reaches a service rate.",
    "compare": "Run the planner and its rivals on the same day.",
    "diff": "Say who gains and who loses between two runs.",
    "routes": "Rank a run's fixed routes by cost, and by who needs them.",
    "estimate": "Estimate what a run would need on a GPU or TPU, without one.",
    "benchmark": "Check that a GPU or TPU agrees with the CPU, and time it.",
    "check": "Read the inputs and report what was found.",
    "sample": "Write the input files of a small made-up town.",
    "demand": "Make synthetic trips from population and jobs.",
    "stops": "Propose stops from trips, or convert a stops file.",
    "travel-times": "Write the driving times between stops along the streets.",
    "fit": "Fit a demand model and save it.",
    "train": "Train a prior on simulated days.",
    "verify": "Check a finished run against its inputs and rules.",
    "stress": "Replay a finished run with delays, and count missed changes.",
    "report": "Build a folder's report.html again.",
    "gtfs": "Write a run's timetable as a GTFS feed.",
    "export": "Write a run's routes as GeoJSON, or its graph as GraphML.",
    "serve": "Run a live service: an API, GTFS feeds and a dispatcher's board.",
    "keys": "Add, list or revoke the keys of a live service.",
    "day": "Write one day of a live service as a run.",
    "kserver": "Solve the k-server problem by tree search.",
    "switching": "Solve configuration switching by tree search.",
}
"""Each is the function of that name, in the module of that name."""

_STYLE: dict[str, Any] = {"add_completion": False, "rich_markup_mode": None}


class _Commands(TyperGroup):
    """Imports only the command that is asked for, and turns bad input into exit status 2."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for name, summary in COMMANDS.items():
            self.add_command(TyperCommand(name, short_help=summary))

    def resolve_command(self, ctx: Any, args: list[str]) -> tuple[str | None, Any, list[str]]:
        name, listed, rest = super().resolve_command(ctx, args)
        if name is None:
            return name, listed, rest
        from od2n_jax.cli.flags import repeat_file_flags

        alone = typer.Typer(**_STYLE)
        word = name.replace("-", "_")
        alone.command(name)(getattr(importlib.import_module(f"od2n_jax.cli.{word}"), word))
        return name, typer.main.get_command(alone), repeat_file_flags(rest)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            note(f"Error: {error}")
            raise typer.Exit(2) from None
        except (RuntimeError, ValueError) as error:
            if not is_out_of_memory(error):
                raise
            cause = re.split(r"\n|\. [A-Z]", str(error))[0][:300].rstrip(".")
            note(
                f"Error: The run does not fit the device ({cause}). Lower --batch, --effort or "
                "--fleet."
            )
            raise typer.Exit(2) from None


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    **_STYLE,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"od2n {__version__}")
        raise typer.Exit


@app.callback()
def _od2n(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A planner that designs a bus network while it runs."""


def main(args: Sequence[str] | None = None) -> None:
    """Run a command, by default the one on the command line, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with exit_on_interrupt(), as_command():
        app(args, prog_name="od2n")
