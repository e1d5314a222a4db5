"""A program of a run, described so that it can be compiled without being run."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Program(NamedTuple):
    """A jitted function, and how a run calls it."""

    name: str
    calls: int
    arguments: tuple[Any, ...]  # pytrees of arrays, of which only the shapes and types matter
    lower: Callable[..., Any]  # (mesh, *shapes) -> the function, lowered
    batch: int | None = None  # if given, the arguments are one instance of so many
