"""Command-line flags: those made from the fields of `Settings`, and a command's own."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, get_origin

import typer
from typer.models import OptionInfo

from od2n_jax.scenario.settings import Settings, flag, parse_settings
from od2n_jax.scenario.settings.fields import described, uses, value_name

RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")]
_Command = Callable[..., None]


def option(value: str, help_text: str, **bounds: Any) -> OptionInfo:
    """`value` is what the help calls the flag's value."""
    return typer.Option(metavar=value, help=help_text, **bounds)


def count(help_text: str, most: int = 100_000, least: int = 1) -> OptionInfo:
    return option("N", help_text, min=least, max=most)


def with_settings(
    fields: Iterable[str] | None = None, **help_texts: str
) -> Callable[[_Command], _Command]:
    """Give a command one flag for each named field of `Settings` (by default, all).

    The command's first parameter receives the checked `Settings`; its other parameters are
    ordinary typer ones. A keyword replaces the help of that field's flag.
    """
    asked = Settings.model_fields if fields is None else fields
    names = [name for name in asked if not uses(Settings.model_fields[name]).python]

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def parsed(**values: Any) -> None:
            typed = {name: values.pop(name) for name in names}
            command(parse_settings({k: v for k, v in typed.items() if v is not None}), **values)

        _, *own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own]
        parameters += [_parameter(name, help_texts.get(name)) for name in names]
        parsed.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        parsed.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return parsed

    return decorate


def repeat_file_flags(args: list[str]) -> list[str]:
    """Read `--history a b`, which is what a shell makes of a glob, as `--history a --history b`."""
    takes_files = {
        flag(name)
        for name, field in Settings.model_fields.items()
        if get_origin(field.annotation) is tuple and value_name(field) == "FILE"
    }
    repeated: list[str] = []
    for arg in args:
        if len(repeated) > 1 and repeated[-2] in takes_files and not arg.startswith("-"):
            repeated.append(repeated[-2])
        repeated.append(arg)
    return repeated


def _parameter(name: str, help_text: str | None) -> inspect.Parameter:
    """A flag that takes text as it was typed, so that `Settings` alone judges it."""
    field = Settings.model_fields[name]
    declared = typer.Option(
        flag(name),
        help=help_text or described(field),
        metavar=value_name(field),
        show_default=False,
    )
    text = list[str] if get_origin(field.annotation) is tuple else str
    annotation = Annotated[text | None, declared]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
