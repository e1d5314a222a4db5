"""The `od2n` command. Commands import what is heavy only when they run, so help is quick."""

import io
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from od2n_jax import __version__
from od2n_jax.cli.check import check
from od2n_jax.cli.evaluate import evaluate
from od2n_jax.cli.fit import fit
from od2n_jax.cli.flags import repeat_file_flags
from od2n_jax.cli.interrupt import exit_on_interrupt
from od2n_jax.cli.stops import stops
from od2n_jax.cli.terminal import note
from od2n_jax.cli.train import train
from od2n_jax.cli.verify import verify
from od2n_jax.errors import InputError


class _Commands(TyperGroup):
    """Turns bad input into one message and exit status 2."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, repeat_file_flags(args))

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            note(f"Error: {error}")
            raise typer.Exit(2) from None


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(evaluate)
app.command()(check)
app.command()(stops)
app.command()(fit)
app.command()(train)
app.command()(verify)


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
    with exit_on_interrupt():
        app(args, prog_name="od2n")
