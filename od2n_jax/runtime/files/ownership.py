"""Which files od2n can show that it wrote. It replaces no others.

A folder that it writes in has a ledger, with each file's digest. A file that the ledger does not
list, because it was moved or is from a release that kept none, is judged by its content.
"""

import hashlib
import json
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from od2n_jax.runtime.errors import InputError

LEDGER = ".od2n-written.json"

# An export belongs to the result beside it. Otherwise its own folder's ledger also lists it under
# ELSEWHERE and, if it lies further down in its result's folder, that one's lists it under BELOW.
BELOW = "export of this folder's result"
ELSEWHERE = "export of another folder's result"

_Ledger = dict[str, dict[str, str]]  # kind, to file name, to digest


class Output(NamedTuple):
    """A kind of result. It replaces only its own kind, so that no export can damage a run."""

    name: str
    # It may raise on a file that is no such thing. Files that a user's own could look just like
    # keep the default, so that only the ledger can vouch for them.
    recognises: Callable[[Path], bool] = lambda _path: False
    leftovers: tuple[str, ...] = ()  # globs of the files that only some such results have
    lasting: Callable[[str, bytes], bytes] = lambda _name, data: data  # what the digest covers
    listed: bool = True  # False if the files vouch for themselves, and need no ledger
    exports: tuple["Output", ...] = ()  # the kinds that are made from it, and go when it does


class Outdated(NamedTuple):
    """An earlier result's files that a new one does not replace, by their names in its folder."""

    own: list[str]
    doubtful: list[str]  # exports that have been changed since, or cannot be read


class InUseError(Exception):
    """A file cannot be read or moved, as on Windows while a spreadsheet has it open."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"Cannot replace {path}: it is open in another program, such as Excel, or protected."
        )


def refuse_others(
    kind: Output, folder: Path, files: Mapping[str, bytes | None], label: str
) -> None:
    """Raise InputError if writing these would lose anything. None stands for unknown content.

    If only files that cannot be read stand in the way, it raises InUseError.
    """
    listed = _listed(kind, folder)
    in_use = [name for name in files if _is_in_use(folder / name)]
    others = [
        str(folder / name)
        for name, data in files.items()
        if name not in in_use
        and not (_loses_nothing(folder / name, data) or _is_own(kind, folder, name, listed))
    ]
    if others:
        are, them = ("are", "them") if others[1:] else ("is", "it")
        raise InputError(
            f"{label}: this would replace {', '.join(others)}, which {are} not part of an earlier "
            f"{kind.name} as od2n wrote it. Move or delete {them}, or choose another path."
        )
    if in_use:
        raise InUseError(folder / in_use[0])


def outdated(kind: Output, folder: Path, kept: Collection[str]) -> Outdated:
    """What goes when a new result has the files `kept`."""
    ledger, own = _read_ledger(folder), {}
    # Where there was no such result, an export is of one that lies elsewhere.
    replaces_one = kind.name in ledger or any((folder / name).exists() for name in kept)
    exports = kind.exports if replaces_one else ()
    for each in (kind, *exports):
        listed = ledger.get(each.name, {}) if each.listed else {}
        paths = (path for glob in each.leftovers for path in folder.glob(glob))
        for name in (path.relative_to(folder).as_posix() for path in paths):
            if _is_own(each, folder, name, listed):
                own[name] = True
    exported = {
        name: digest
        for owner in (*(each.name for each in exports), *[BELOW] * bool(exports))
        for name, digest in ledger.get(owner, {}).items()
        if _lies_within(folder, name) and (folder / name).is_file()
    }
    own |= {name: _is_own(Output(BELOW), folder, name, exported) for name in exported}
    names = sorted(own.keys() - {*kept, *ledger.get(ELSEWHERE, ())})
    return Outdated([n for n in names if own[n]], [n for n in names if not own[n]])


def ledger_after(
    kind: Output, folder: Path, files: Mapping[str, bytes], removed: Iterable[str] = ()
) -> bytes:
    """The folder's ledger, once these files are written and those removed."""
    is_mark = kind.name in (BELOW, ELSEWHERE)
    gone = {*removed, *(() if is_mark else files)}
    ledger = {
        owner: {
            name: digest
            for name, digest in digests.items()
            if name not in gone and os.path.lexists(folder / name)
        }
        for owner, digests in _read_ledger(folder).items()
    }
    digests = {name: _digest(kind, name, data) for name, data in files.items()}
    ledger[kind.name] = ledger.get(kind.name, {}) | digests
    in_use = {owner: digests for owner, digests in ledger.items() if digests}
    return (json.dumps({"sha256": in_use}, indent=2, sort_keys=True) + "\n").encode()


def is_own(kind: Output, path: Path) -> bool:
    """Whether the file is a result of this kind, as od2n wrote it."""
    return _is_own(kind, path.parent, path.name, _listed(kind, path.parent))


def is_among(path: Path, inputs: Iterable[Path]) -> bool:
    return path.exists() and any(given.exists() and path.samefile(given) for given in inputs)


def _lies_within(folder: Path, name: str) -> bool:
    """A ledger may come with a folder from anyone, and a link may lead anywhere."""
    path = folder.resolve() / name
    return not Path(name).is_absolute() and path.resolve() == path


def _is_in_use(path: Path) -> bool:
    try:
        path.open("rb").close()
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _loses_nothing(path: Path, data: bytes | None) -> bool:
    try:
        size = path.stat().st_size
        return size == 0 or (size == len(data or b"") and path.read_bytes() == data)
    except OSError:
        return not os.path.lexists(path)


def _is_own(kind: Output, folder: Path, name: str, listed: Mapping[str, str]) -> bool:
    path = folder / name
    try:
        if name in listed:
            return _digest(kind, name, path.read_bytes()) == listed[name]
        return kind.recognises(path)
    except Exception:  # The file may hold anything, and each parser has errors of its own.
        return False


def _digest(kind: Output, name: str, data: bytes) -> str:
    return hashlib.sha256(kind.lasting(name, data)).hexdigest()


def _listed(kind: Output, folder: Path) -> dict[str, str]:
    return _read_ledger(folder).get(kind.name, {}) if kind.listed else {}


def _read_ledger(folder: Path) -> _Ledger:
    try:
        ledger = json.loads((folder / LEDGER).read_bytes())["sha256"]
        return {owner: {**digests} for owner, digests in ledger.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
