"""Open Matrix files: HDF5, with matrices under /data and the ids of their zones under /lookup."""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import tidy
from od2n_jax.inputs.formats.columns import Names, plain, recognise
from od2n_jax.inputs.formats.extras import from_extra
from od2n_jax.inputs.formats.files import Source, refuse_damaged
from od2n_jax.inputs.reading import Reading, counted, listed
from od2n_jax.runtime.errors import InputError

_MOST_ZONES = 15_000
_IsStop = Callable[[pl.Series], NDArray[Any]]


class Matrix(NamedTuple):
    """One of a file's matrices, between N zones."""

    role: str
    name: str
    lookup: str | None
    ids: pl.Series  # [N] text
    values: NDArray[np.number]  # [N, N]
    missing: NDArray[np.number]  # the values that stand for none


def read_matrix(source: Source, values: Names, is_stop: _IsStop, reading: Reading) -> Matrix:
    """The only matrix, or the one that `--columns` names for a role of `values`."""
    h5py = from_extra("h5py", source.label)

    def arrays(file: Any, group: str, ndim: int) -> dict[str, Any]:
        members = file[group].items() if isinstance(file.get(group), h5py.Group) else ()
        return {name: each for name, each in members if getattr(each, "ndim", 0) == ndim}

    try:
        with h5py.File(source.path or io.BytesIO(source.whole()), "r", locking=False) as file:
            matrices = arrays(file, "data", 2)
            role, name = _chosen(source.label, list(matrices), values, reading)
            matrix = matrices[name]
            zones, columns = matrix.shape
            if zones != columns or zones > _MOST_ZONES or matrix.dtype.kind not in "iuf":
                raise InputError(
                    f"{source.label}: {name} has {zones:,} by {counted(columns, 'cell')} of "
                    f"{matrix.dtype}. Give a square matrix of numbers, with at most "
                    f"{_MOST_ZONES:,} zones."
                )
            lookups = {
                lookup: _as_text(ids[()])
                for lookup, ids in arrays(file, "lookup", 1).items()
                if len(ids) == zones
            }
            lookup = _lookup(source.label, lookups, is_stop, reading)
            ids = lookups[lookup] if lookup else _as_text(np.arange(1, zones + 1))
            missing = np.ravel(matrix.attrs.get("NA", []))
            missing = missing if missing.dtype.kind in "iuf" else np.array([])
            return Matrix(role, name, lookup, ids, matrix[()], missing)
    except OSError as error:
        refuse_damaged(source.label, error)


def _chosen(label: str, held: Sequence[str], values: Names, reading: Reading) -> tuple[str, str]:
    if not held:
        raise InputError(f"{label} is HDF5, but has no matrix under /data. Export it as OMX.")
    usual = next(iter(values))
    asked = recognise(held, dict.fromkeys(values, ()), reading.columns)
    for role, position in asked.items():
        return role, held[position]
    for role in (role for role in values if role in reading.columns):
        raise InputError(
            f"--columns {role}={reading.columns[role][0]}: {label} has no such matrix. It holds "
            f"{listed(held, 30)}."
        )
    if len(held) > 1:
        raise InputError(
            f"{label} holds the matrices {listed(held, 30)}. Name one with --columns {usual}=NAME."
        )
    return next(iter(recognise(held, values, {})), usual), held[0]


def _lookup(
    label: str, lookups: Mapping[str, pl.Series], is_stop: _IsStop, reading: Reading
) -> str | None:
    """The one that is asked for, or else that names the most stops."""
    asked = set(map(plain, reading.columns.get("from_stop", ())))
    if names := [name for name in lookups if plain(name) in asked]:
        reading.shared_roles.get("from_stop", []).append(None)  # so no other table need have it
    names = names or list(lookups)
    found = {name: int(is_stop(lookups[name].unique()).sum()) for name in names}
    best = [name for name in names if found[name] == max(found.values())]
    if best and found[best[0]] and not all(lookups[name].equals(lookups[best[0]]) for name in best):
        raise InputError(
            f"{label}: the lookups {listed(best)} could each hold the stops' ids. Name one with "
            "--columns from_stop=NAME."
        )
    return best[0] if best else None


def _as_text(ids: NDArray[Any]) -> pl.Series:
    texts = (id_.decode(errors="replace") if isinstance(id_, bytes) else str(id_) for id_ in ids)
    return tidy(pl.Series(list(texts), dtype=pl.String))
