"""What a run was made from: its settings, its files, and the software and device."""

import hashlib
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from od2n_jax import __version__
from od2n_jax.errors import InputError
from od2n_jax.inputs.files import expand
from od2n_jax.transit.settings import Settings


def input_files(settings: Settings) -> list[Path]:
    """Every file that the settings name, with globs expanded. Folders are left out."""
    return [path for path in expand(_input_paths(settings)) if not path.is_dir()]


def input_digests(settings: Settings) -> dict[str, str | None]:
    """The SHA-256 of each input file, by its path as given. A pipe has None."""
    paths = input_files(settings)
    digests: dict[str, str | None] = dict.fromkeys(map(str, paths))
    for path in filter(Path.is_file, paths):
        try:
            with path.open("rb") as file:
                digests[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return digests


def provenance(settings: Settings) -> dict[str, Any]:
    """The keys of summary.json from which a run can be repeated or checked."""
    import jax.numpy as jnp

    (device,) = jnp.zeros(()).devices()
    relative = any(not path.expanduser().is_absolute() for path in _input_paths(settings))
    return {
        # Without `out`, so that a run gives the same bytes wherever it is written.
        "settings": settings.model_dump(mode="json", exclude={"out"}),
        "working_directory": str(Path.cwd()) if relative else None,
        "input_sha256": input_digests(settings),
        "versions": {"od2n": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("jax", "jaxlib", "numpy", "polars")},
        "device": device.platform,
        "device_kind": device.device_kind,
    }


def _input_paths(settings: Settings) -> Iterator[Path]:
    for name, value in settings:
        if name != "out" and not (name == "stops" and settings.stops_from_trips):
            values = value if isinstance(value, tuple) else (value,)
            yield from (path for path in values if isinstance(path, Path))
