"""The check on a single file that a command is asked to write."""

from pathlib import Path

from od2n_jax.errors import InputError
from od2n_jax.storage import check_writable
from od2n_jax.transit.settings import Settings


def output_file(flag: str, path: Path, settings: Settings) -> Path:
    """The path, provided that it can be written and is none of the settings' inputs."""
    from od2n_jax.transit.provenance import input_files

    path = path.expanduser()
    check_writable(path.parent, [path.name])
    if path.exists() and any(path.samefile(given) for given in input_files(settings)):
        raise InputError(f"{flag} {path} is also an input, and would be lost. Choose another name.")
    return path
