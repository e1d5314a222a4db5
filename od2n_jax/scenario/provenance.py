"""Which files and frames the settings name, and their digests."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from od2n_jax.inputs.formats.files import expand
from od2n_jax.inputs.formats.frames import Frame, Given
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings


def named_inputs(settings: Settings) -> Iterator[Given]:
    """As they were given: globs are not expanded."""
    for name in settings.stored():
        if not (name == "stops" and settings.stops_from_trips):
            value = getattr(settings, name)
            values = value if isinstance(value, tuple) else (value,)
            yield from (given for given in values if isinstance(given, Path | Frame))


def input_files(settings: Settings) -> list[Path]:
    """Every file that the settings name, with globs expanded. Of folders, only feeds count."""
    feeds = (Path(str(path)).expanduser() for path in expand(settings.fixed_lines))
    tables = (table for feed in feeds if feed.is_dir() for table in sorted(feed.rglob("*.txt")))
    given = [*expand(named_inputs(settings)), *tables]
    return [path for path in given if isinstance(path, Path) and not path.is_dir()]


def input_frames(settings: Settings) -> list[Frame]:
    return [given for given in named_inputs(settings) if isinstance(given, Frame)]


def input_digests(settings: Settings) -> dict[str, str | None]:
    """The SHA-256 of each input, by its name as given. A pipe has None."""
    paths = input_files(settings)
    digests: dict[str, str | None] = dict.fromkeys(map(str, paths))
    for path in filter(Path.is_file, paths):
        try:
            with path.open("rb") as file:
                digests[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return digests | {frame.name: frame.sha256 for frame in input_frames(settings)}


def digest_in_folder(prior: object) -> str | None:
    """Of the weights, if `--prior` names their folder. `input_digests` has those of a file."""
    path = prior.expanduser() / "prior.safetensors" if isinstance(prior, Path) else None
    return hashlib.sha256(path.read_bytes()).hexdigest() if path and path.is_file() else None
