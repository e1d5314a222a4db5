"""The stops of a run, and how other files' ids and coordinates find them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.cells import as_number, by_distinct, loosely
from od2n_jax.inputs.reading import counted, listed
from od2n_jax.network.substrate import EARTH_RADIUS_KM, distances_km, on_sphere
from od2n_jax.runtime.errors import InputError

NO_STOP = -1
_NAMESAKES_KM = 0.25  # as on two sides of a road, or round a square


class Alias(NamedTuple):
    """Another id and name for a stop, such as those of one of its platforms."""

    id: str
    name: str
    stop_id: str


@dataclass(frozen=True, eq=False)
class Stops:
    """V stops in order of id, so that the order of a file's rows changes nothing."""

    ids: tuple[str, ...]
    names: tuple[str, ...]  # empty where there is none
    lat: NDArray[np.float64]  # [V] degrees
    lon: NDArray[np.float64]  # [V] degrees
    # By id, a zone's simplified outer rings: [N, 2] longitudes and latitudes. Only for drawing.
    outlines: Mapping[str, Sequence[NDArray[np.float64]]] = field(default_factory=dict)
    aliases: Sequence[Alias] = ()
    row_numbers: frozenset[str] = frozenset()  # the aliases that only number a table's rows
    unplaced: Sequence[str] = ()  # ids and names in the stops file that have no coordinates
    drawn: bool = False  # whether the coordinates are known to be no places

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def merged_stops(self) -> list[Alias]:
        """The aliases that were once stops of their own."""
        return [alias for alias in self.aliases if alias.id not in self.row_numbers]

    def frame(self) -> pl.DataFrame:
        """The stops as a table that `--stops` reads."""
        text = {"stop_id": self.ids, "stop_name": self.names}
        return pl.DataFrame({**text, "stop_lat": self.lat, "stop_lon": self.lon})

    def frame_with_aliases(self) -> pl.DataFrame:
        """The same, with a row on its stop's spot for each that was merged into it."""
        ids, names, stop_ids = ([alias[k] for alias in self.merged_stops] for k in range(3))
        spots = self.frame()[self.find(pl.Series(stop_ids, dtype=pl.String))]
        text = pl.Series("stop_id", ids, pl.String), pl.Series("stop_name", names, pl.String)
        return pl.concat([self.frame(), spots.with_columns(text)])

    def find(self, cells: pl.Series, by_id: bool = True) -> NDArray[np.int32]:
        """Each cell's stop, or NO_STOP: by id, then by id as a number, then by name."""

        def find(text: str) -> int:
            ids, numbers, names = self._indices
            if by_id and text in ids:
                return ids[text]
            if by_id and (number := as_number(text)) in numbers:
                return numbers[number]
            return names.get(loosely(text), NO_STOP)

        return by_distinct(cells, find, pl.Int32).fill_null(NO_STOP).to_numpy(writable=True)

    def find_by_name(self, cells: pl.Series) -> NDArray[np.int32]:
        return self.find(cells, by_id=False)

    def namesakes(self, text: str) -> list[int]:
        """The stops that have this name, unless it is also an id."""
        ids, numbers, _ = self._indices
        is_id = text in ids or as_number(text) in numbers
        return [] if is_id else self._by_name.get(loosely(text), [])

    def is_shared_name(self, cells: pl.Series) -> NDArray[np.bool_]:
        """Whether each cell is a name that several stops have."""
        shared = [text for text in cells.drop_nulls().unique() if self.namesakes(text)[1:]]
        return cells.is_in(shared).fill_null(False).to_numpy()

    def why_unknown(self, text: str | None) -> str:
        """The rest of a message about a cell that finds no stop."""
        if sharing := [self.ids[stop] for stop in self.namesakes(text or "")]:
            return f"is the name of stops that lie far apart. Give one id of {listed(sharing)}"
        if text in self.unplaced:
            return "has no coordinates in the stops file. Give it some"
        return (
            f"is no known stop. The stops are {listed(self.ids, 3)}. Correct the id, or add the "
            "stop"
        )

    def nearest(
        self, lat: NDArray[np.float64], lon: NDArray[np.float64]
    ) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """The stop nearest to each point, and the metres to it."""
        from scipy.spatial import KDTree

        chord, stop = KDTree(on_sphere(self.lat, self.lon)).query(on_sphere(lat, lon))
        return stop.astype(np.int32), 2000 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))

    @cached_property
    def _spellings(self) -> list[tuple[str, str, int]]:
        """The id, name and stop of every stop and alias."""
        place = {stop_id: stop for stop, stop_id in enumerate(self.ids)}
        own = zip(self.ids, self.names, range(len(self)), strict=True)
        return [*own, *((alias.id, alias.name, place[alias.stop_id]) for alias in self.aliases)]

    @cached_property
    def _by_name(self) -> dict[Hashable, list[int]]:
        return _grouped((loosely(name or id_), stop) for id_, name, stop in self._spellings)

    @cached_property
    def _indices(self) -> tuple[dict[Hashable, int], ...]:
        """By id, number and name. A shared key finds no stop, unless namesakes are one place."""
        numbers = _grouped((as_number(id_), stop) for id_, _, stop in self._spellings)
        return (
            {id_: stop for id_, _, stop in reversed(self._spellings)},
            {number: NO_STOP if stops[1:] else stops[0] for number, stops in numbers.items()},
            {
                name: stops[0] if one_place(self.lat[stops], self.lon[stops]) else NO_STOP
                for name, stops in self._by_name.items()
            },
        )


def one_place(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> bool:
    """Whether namesakes lie close enough for their name to mean any of them."""
    return len(lat) == 1 or bool(distances_km(lat, lon).max() <= _NAMESAKES_KM)


def make_stops(
    label: str,
    ids: Sequence[str],
    names: Sequence[str | None],
    lat: NDArray[np.float64],
    lon: NDArray[np.float64],
) -> Stops:
    """Stops from distinct ids in any order."""
    check_stop_count(label, len(ids))

    def rank(i: int) -> tuple[bool, Decimal, str]:
        number = as_number(ids[i])
        return number is None, number or Decimal(0), ids[i]

    order = sorted(range(len(ids)), key=rank)
    return Stops(
        tuple(ids[i] for i in order), tuple(names[i] or "" for i in order), lat[order], lon[order]
    )


def check_stop_count(label: str, count: int) -> None:
    if count < 2:
        raise InputError(f"{label} gives {counted(count, 'stop')}. A run needs two or more.")
    if count > limits.MAX_STOPS:
        raise InputError(
            f"{label} gives {count:,} stops, and the limit is {limits.MAX_STOPS:,}. This run would "
            f"need about {count**2 * limits.BYTES_PER_PAIR / 1e9:,.0f} GB of memory. Keep fewer "
            "with --stops-where, or let `od2n stops --cluster N` propose some from the trips."
        )


def _grouped(keyed: Iterable[tuple[Hashable, int]]) -> dict[Hashable, list[int]]:
    """Each key's distinct stops, in order."""
    groups: dict[Hashable, set[int]] = {}
    for key, stop in keyed:
        groups.setdefault(key, set()).add(stop)
    return {key: sorted(stops) for key, stops in groups.items() if key is not None}
