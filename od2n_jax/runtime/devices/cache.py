"""Where JAX keeps what it has compiled."""

import importlib
import json
import os
import stat
import sys
import time
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

_CACHE_DAYS = 30
_CACHE_BYTES = 2**30
_FOLDER = "compiled"
_CHECKED = "checked.json"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def use_compilation_cache() -> None:
    """Give JAX od2n's own cache, unless it has been given another."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = _private_cache_folder()
    if folder is None:
        return
    _prune(folder)
    _drop_damaged(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    ignore_cache_errors()


def ignore_cache_errors() -> None:
    """A full disk or a damaged entry costs only the compilation that the cache would have saved."""
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def folder_in_use() -> Path | None:
    """od2n's own cache, if that is the one that JAX has."""
    import jax

    theirs = jax.config.values["jax_compilation_cache_dir"]
    named = theirs and Path(theirs).name == _FOLDER
    return folder if named and str(folder := _private_cache_folder()) == theirs else None


def _private_cache_folder() -> Path | None:
    """The cache holds machine code, so a folder that anyone else can write to is not used."""
    chosen = os.environ.get("OD2N_CACHE", "")
    if chosen.lower() == "off":
        return None
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        root = Path(chosen).expanduser() if chosen else caches / "od2n"
        folder = root.absolute() / _FOLDER
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    if sys.platform != "win32" and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _prune(folder: Path) -> None:
    """Keep the newest entries."""
    with suppress(OSError):
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        kept_bytes = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            kept_bytes += status.st_size
            days = (time.time() - status.st_mtime) / 86_400
            if status.st_size == 0 or kept_bytes > _CACHE_BYTES or days > _CACHE_DAYS:
                path.unlink(missing_ok=True)


def _drop_damaged(folder: Path) -> None:
    """JAX writes an entry in place and never again, so one that was cut short would stay so.

    Each entry is read once: a list beside them holds the size and time of those found whole.
    """
    checked = None
    with suppress(OSError, ValueError):
        checked = json.loads((folder / _CHECKED).read_bytes())
    checked = checked if isinstance(checked, dict) else {}
    whole = {}
    for path in folder.glob("*-cache"):
        with suppress(OSError):
            status = path.stat()
            mark = [status.st_size, status.st_mtime_ns]
            if checked.get(path.name) == mark or _unpacks(path.read_bytes()):
                whole[path.name] = mark
            else:
                path.unlink()
    if whole != checked:
        with suppress(OSError):
            (folder / _CHECKED).write_text(json.dumps(whole))


def _unpacks(entry: bytes) -> bool:
    """JAX packs with Zstandard where Python has it, and otherwise with zlib."""
    readers = ("compression.zstd", "zstandard") if entry.startswith(_ZSTD_MAGIC) else ()
    for reader in readers:
        try:
            importlib.import_module(reader).decompress(entry)
        except ImportError:
            continue
        except Exception:  # Each reader has an error of its own.
            return False
        return True
    try:
        zlib.decompress(entry)
    except zlib.error:
        return False
    return True
