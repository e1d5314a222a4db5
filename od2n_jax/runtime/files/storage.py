"""Writing files so that a failure never leaves half of one, and the format of stored arrays."""

import errno
import hashlib
import json
import logging
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from od2n_jax.runtime.errors import InputError, printable
from od2n_jax.runtime.files import ownership
from od2n_jax.runtime.files.ownership import BELOW, ELSEWHERE, LEDGER, InUseError, Output

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

_log = logging.getLogger("od2n")
_SWAP_FOLDER = ".od2n-swap"
# safetensors writes several metadata keys in a random order, so everything goes under one.
_HEADER_KEY = "od2n"


class StoredTensors(NamedTuple):
    tensors: "dict[str, NDArray[Any]]"
    metadata: dict[str, Any]
    version: int


def check_writable(folder: Path, names: Iterable[str] = ()) -> None:
    """Raise InputError unless files of these names could be written in `folder`. Makes nothing."""
    folder = Path(folder).expanduser()
    with _explained(folder):
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(
                f"Cannot write in {folder}: {nearest} is not a folder. Choose another path."
            )
        for path in (folder / name for name in names):
            if path.exists() and not path.is_file():
                raise InputError(
                    f"Cannot write {path}: it is a folder or a device, not a file. "
                    "Choose another path."
                )
        tempfile.TemporaryFile(dir=nearest).close()


def write_atomically(path: Path, data: bytes) -> None:
    """Write a whole file or leave it as it was, whoever's it is. Missing folders are made."""
    path = Path(path).expanduser()
    check_writable(path.parent, [path.name])
    with _explained(path):
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        _write_in_place_of(target, data)


def check_file(kind: Output, path: Path, flag: str = "", data: bytes | None = None) -> None:
    """Raise InputError unless `replace_file` could write there. Makes nothing."""
    path = Path(path).expanduser()
    check_writable(path.parent, [path.name])
    target = _followed(path)
    label = f"{flag or 'Cannot write'} {path}"
    with _explained(path):
        ownership.refuse_others(kind, target.parent, {target.name: data}, label)


def replace_file(
    kind: Output, path: Path, data: bytes, flag: str = "", made_from: Path | None = None
) -> None:
    """Write a whole file, unless something other than an earlier one of its kind would be lost.

    An export that lies within the folder that it is `made_from` goes when that result does.
    """
    path = Path(path).expanduser()
    check_file(kind, path, flag, data)
    write_atomically(path, data)
    target = path.resolve()
    if kind.listed:
        _list(kind, target.parent, target.name, data)
    if made_from and (source := made_from.resolve()) != target.parent:
        _list(Output(ELSEWHERE), target.parent, target.name, data)
        if target.is_relative_to(source):
            _list(Output(BELOW), source, target.relative_to(source).as_posix(), data)


def fresh_name() -> str:
    """For a new folder. Such names sort by time."""
    return f"{time.strftime('%Y-%m-%d-%H%M%S')}-{secrets.token_hex(2)}"


def check_replaceable(
    kind: Output, folder: Path, files: Mapping[str, bytes | None], inputs: Sequence[Path] = ()
) -> None:
    """Raise InputError unless `replace_files` could write these. None is for unknown content."""
    try:
        check_writable(folder, files)
    except InputError as error:
        raise InputError(f"--out: {error}") from error
    if folder.exists():
        # A file that is open now may be closed in time, and the result is kept even if it is not.
        with _explained(folder), _locked(folder), suppress(InUseError):
            _settle(folder)
            _refuse_losses(kind, folder, files, inputs)


def replace_files(
    kind: Output, folder: Path, files: Mapping[str, bytes], inputs: Sequence[Path] = ()
) -> None:
    """Replace an earlier result of this kind in `folder`, and touch nothing else there.

    The folder never holds files of both sets, and holds the last of `files` only while a set is
    whole. An error or interrupt puts the earlier set back. After a kill during the few renames at
    the end, `restore_files` does, and so does the next call of this function. Files that only the
    earlier result had go with it, as do its exports, unless they are among the `inputs`.

    If a file is in use, the new result goes to a folder within, and InputError names the two.
    """
    folder = Path(folder).expanduser()
    check_writable(folder, files)
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with _locked(folder):
                _replace(kind, folder, files, inputs)
        except InUseError as error:
            (aside := folder / f"new-{fresh_name()}").mkdir()
            _replace(kind, aside, files, inputs)
            raise InputError(
                f"{error} So {folder} is as it was, and the new {kind.name} is whole in {aside}. "
                "Use it from there, and close the file before the next."
            ) from error


def restore_files(folder: Path) -> None:
    """Put back the earlier set of files if a process was killed while replacing them."""
    if (folder / _SWAP_FOLDER).is_dir():
        with _explained(folder), _locked(folder):
            _settle(folder)


def write_tensors(
    path: Path,
    kind: str,
    version: int,
    tensors: "Mapping[str, ArrayLike]",
    metadata: Mapping[str, Any],
) -> None:
    """Store arrays and JSON metadata as safetensors. Equal content gives equal bytes.

    `kind` is what messages call such a file, such as "demand model".
    """
    import numpy as np
    from safetensors.numpy import save

    arrays = {name: np.asarray(tensor, order="C") for name, tensor in tensors.items()}
    header = json.loads(json.dumps({"kind": kind, "version": version, "metadata": dict(metadata)}))
    header["sha256"] = _checksum(header, arrays)
    data = save(arrays, {_HEADER_KEY: json.dumps(header, sort_keys=True)})
    replace_file(tensors_output(kind), path, data)


def tensors_output(kind: str) -> Output:
    """Files of `write_tensors`. Their header names their kind, even if the rest is damaged."""

    def recognises(path: Path) -> bool:
        with path.open("rb") as file:
            length = int.from_bytes(file.read(8), "little")
            header = json.loads(file.read(length if length < path.stat().st_size else 0))
        return bool(json.loads(header["__metadata__"][_HEADER_KEY])["kind"] == kind)

    return Output(kind, recognises, listed=False)


def read_tensors(path: Path, kind: str, version: int) -> StoredTensors:
    """Read a file of this kind from `write_tensors`, in a format no newer than `version`."""
    from safetensors import SafetensorError, safe_open

    path = Path(path).expanduser()
    damaged = InputError(
        f"{path} is damaged, or is not a {kind} file written by od2n. Copy or make it again."
    )
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}. Give the path of a {kind} file.")
        path.open("rb").close()  # safetensors reports every failure to open as a missing file
        with safe_open(path, framework="numpy") as file:
            header = json.loads((file.metadata() or {})[_HEADER_KEY])
            if header["kind"] != kind:
                raise InputError(f"{path} holds a {header['kind']}. Give a {kind} file instead.")
            if header["version"] > version:
                raise InputError(
                    f"{path} is a {kind} in format version {header['version']}, and this od2n "
                    f"reads up to version {version}. Upgrade od2n, or make the file again."
                )
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if header.pop("sha256") != _checksum(header, arrays):
            raise damaged
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (SafetensorError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged from error
    return StoredTensors(arrays, header["metadata"], header["version"])


def _checksum(header: Mapping[str, Any], arrays: "Mapping[str, NDArray[Any]]") -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(json.dumps([name, array.dtype.name, array.shape]).encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _followed(path: Path) -> Path:
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _refuse_losses(
    kind: Output, folder: Path, files: Mapping[str, bytes | None], inputs: Sequence[Path]
) -> None:
    for path in (folder / name for name in files if ownership.is_among(folder / name, inputs)):
        raise InputError(
            f"--out {folder}: the {kind.name} would replace {path}, which is one of its inputs. "
            "Choose another folder."
        )
    ownership.refuse_others(kind, folder, files, f"--out {folder}")


def _replace(
    kind: Output, folder: Path, files: Mapping[str, bytes], inputs: Sequence[Path]
) -> None:
    _settle(folder)
    _refuse_losses(kind, folder, files, inputs)
    own, doubtful = ownership.outdated(kind, folder, files)
    removed = [name for name in own if not ownership.is_among(folder / name, inputs)]
    if kind.listed:
        files = {LEDGER: ownership.ledger_after(kind, folder, files, removed), **files}
    _swap_in(folder, files, removed)
    # A copy of an input is as good for one result as for another.
    read = [n for n in own if n not in removed and not any(map(Path(n).match, kind.leftovers))]
    for name in (*doubtful, *read):
        why = "has been changed, or cannot be read" if name in doubtful else "is an input"
        _log.warning(
            "Warning: %s was made from an earlier %s. It %s, so it was not removed.",
            *(printable(str(folder / name)), kind.name, why),
        )


def _swap_in(folder: Path, files: Mapping[str, bytes], removed: Sequence[str]) -> None:
    swap, names = folder / _SWAP_FOLDER, [*removed, *files]
    try:
        for name in names:
            for place in (swap / "new", swap / "earlier", folder):
                (place / name).parent.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            _write_through(swap / "new" / name, data)
        _write_through(swap / "names", json.dumps(names).encode())
        (swap / "names").replace(swap / "removing")
        for name in reversed(names):
            if os.path.lexists(folder / name):
                with _unless_in_use(folder / name):
                    (folder / name).replace(swap / "earlier" / name)
        (swap / "removing").replace(swap / "installing")
        for name in files:
            with _unless_in_use(folder / name):
                (swap / "new" / name).replace(folder / name)
    finally:
        _settle(folder)


def _settle(folder: Path) -> None:
    """Undo an unfinished `replace_files` and clear its traces. Safe to repeat from any point."""
    swap = folder / _SWAP_FOLDER
    if (swap / "installing").exists():
        names = json.loads((swap / "installing").read_bytes())
        installed = [name for name in names if not (swap / "new" / name).exists()]
        if installed == names:
            (swap / "installing").unlink()
        else:
            for name in reversed(installed):
                if os.path.lexists(folder / name):  # some were only to be removed
                    (folder / name).replace(swap / "new" / name)
            (swap / "installing").replace(swap / "removing")
    if (swap / "removing").exists():
        for name in json.loads((swap / "removing").read_bytes()):
            if os.path.lexists(swap / "earlier" / name):
                (swap / "earlier" / name).replace(folder / name)
        (swap / "removing").unlink()
    if swap.exists():
        shutil.rmtree(swap)


def _list(kind: Output, folder: Path, name: str, data: bytes) -> None:
    # In a folder that many share, the ledger may be someone else's.
    with suppress(OSError, InUseError), _locked(folder):
        _write_in_place_of(folder / LEDGER, ownership.ledger_after(kind, folder, {name: data}))


def _write_in_place_of(target: Path, data: bytes) -> None:
    partial = target.with_name(f".od2n-{secrets.token_hex(8)}.partial")
    try:
        _write_through(partial, data)
        with _unless_in_use(target):
            partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _write_through(path: Path, data: bytes) -> None:
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make runs that share a folder take turns, where the file system has locks."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _unless_in_use(path: Path) -> Iterator[None]:
    """Windows refuses to move an open file as it refuses permission. Its shares say it is busy."""
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY):
            raise InUseError(path) from error
        raise


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InUseError as error:
        raise InputError(f"{error} Close it, or choose another path.") from error
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror or error}. "
            "Choose a place that you can write to and that has room."
        ) from error
