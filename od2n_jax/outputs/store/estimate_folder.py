"""The folder that holds an estimate's files."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.ownership import Output
from od2n_jax.runtime.files.storage import check_replaceable, replace_files

FORMAT_VERSION = 1
ESTIMATE = "estimate.json"


def check_estimate(folder: Path, programs: Iterable[str] = ()) -> None:
    """Raise InputError if any file but an earlier estimate's is in the way."""
    newer = False
    with suppress(OSError, ValueError, KeyError, TypeError):
        newer = _figures(folder)["format_version"] > FORMAT_VERSION
    if newer:
        raise InputError(f"--out {folder} holds a newer od2n's estimate. Choose another folder.")
    check_replaceable(KIND, folder, dict.fromkeys([ESTIMATE, *map(_file_of, programs)]))
    check_replaceable(KIND, folder / "programs", {})


def write_estimate(figures: Mapping[str, Any], hlo: Mapping[str, str], folder: Path) -> None:
    """Write all the files or none, and then remove the earlier estimate's other programs."""
    files = {_file_of(name): text.encode() for name, text in hlo.items()}
    digests = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in hlo.items()}
    files[ESTIMATE] = (json.dumps({**figures, "program_sha256": digests}, indent=2) + "\n").encode()
    replace_files(KIND, folder, files)


def _figures(folder: Path) -> Any:
    figures = json.loads((folder / ESTIMATE).read_bytes())
    return figures | {"program_sha256": dict(figures["program_sha256"])}


def _of_estimate(path: Path) -> bool:
    if path.name == ESTIMATE:
        return "format_version" in _figures(path.parent)
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    return bool(_figures(path.parents[1])["program_sha256"][path.stem] == digest)


def _file_of(program: str) -> str:
    return f"programs/{program}.hlo"


KIND = Output("estimate", _of_estimate, (_file_of("*"),))
