"""A single file that a command is asked to write."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from od2n_jax.outputs.names import NAMES, inputs_of
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.ownership import Output, is_among
from od2n_jax.runtime.files.storage import check_file, replace_file
from od2n_jax.scenario.provenance import input_files
from od2n_jax.scenario.settings import Settings


class Destination(NamedTuple):
    """A path that has been checked, and is checked again when it is written."""

    kind: Output
    flag: str
    path: Path
    made_from: Path | None = None  # the folder of the run that it is an export of

    def write(self, data: bytes) -> None:
        replace_file(self.kind, self.path, data, self.flag, self.made_from)


def output_file(kind: Output, flag: str, path: Path, settings: Settings) -> Destination:
    """Provided that writing it loses nothing, and that it is none of the settings' inputs."""
    return _unless_among(kind, flag, path, input_files(settings))


def export_file(
    kind: Output, flag: str, path: Path, folder: Path, summary: Mapping[str, Any]
) -> Destination:
    """Provided that writing it loses nothing, and that it is none of a run's files or inputs."""
    kept = [*inputs_of(summary), *(folder / name for name in NAMES)]
    return _unless_among(kind, flag, path, kept)._replace(made_from=folder)


def _unless_among(kind: Output, flag: str, path: Path, inputs: Iterable[Path]) -> Destination:
    path = path.expanduser()
    if is_among(path, inputs):
        raise InputError(f"{flag} {path} is also an input, and would be lost. Choose another name.")
    check_file(kind, path, flag)
    return Destination(kind, flag, path)
