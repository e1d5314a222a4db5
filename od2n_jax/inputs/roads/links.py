"""A network of one-way links, whose nodes are stops or mere junctions."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import TOTAL, id_key, numbers
from od2n_jax.inputs.pairs import ENDS, EndNodes, Entries
from od2n_jax.inputs.reading import Reading, counted
from od2n_jax.inputs.roads.drives import Drives, read_drives
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.runtime.errors import InputError

_MOST_CELLS = 2**24  # of the table of stops by nodes that one search fills


class DirectDrives(NamedTuple):
    """The drives from each stop to the next."""

    drive_s: NDArray[np.float64]  # [V, V] infinite where there is none
    # Whether these include every way round the stops in between, however long.
    with_detours: bool = False


def legs_over_links(
    entries: Entries, stops: Stops, reading: Reading, others_allowed: bool
) -> DirectDrives:
    """`others_allowed` says that the file may well name stops that the run lacks."""
    label, count = entries.label, len(stops)
    # A row of units has no ends. A junction may be called Total Garage, but not Total.
    is_sum = entries.are_totals(TOTAL + r"\W*$")
    if is_sum.any():
        is_sum = is_sum & (np.minimum(*entries.ends(stops)) == NO_STOP)
    has_end = pl.any_horizontal(pl.col(ENDS).is_not_null())
    entries = entries._replace(rows=entries.rows.filter(~pl.Series(is_sum) & has_end))
    origin, destination = ends = _nodes(entries, stops)
    at_junction = np.maximum(origin, destination) >= count
    if len(origin) and not (np.minimum(origin, destination) < count).any():
        raise InputError(entries.first_unknown(stops, at_junction))
    drives = read_drives(entries, ends, origin != destination, stops)
    timed = np.isfinite(drives.seconds) & ((drives.seconds > 0) | (entries.form != "square"))
    if entries.form != "square" and (closed := drives.row[~timed]).size:
        reading.note(
            f"{label}: a blank, a zero or a marker means no route in "
            f"{counted(len(closed), 'row')}, as in row {closed[0]}."
        )
    links = Drives._make(field[timed] for field in drives)
    reading.note(f"Links: {counted(len(links.row), 'pair')} from {label} ({entries.described}).")

    direct = ~np.isnan(links.km)
    drive_s = np.full((count, count), np.inf)
    np.minimum.at(drive_s, (links.origin[direct], links.destination[direct]), links.seconds[direct])
    if direct.all():
        return DirectDrives(drive_s)
    passable = np.intersect1d(links.origin, links.destination) >= count
    # Ids that lead nowhere are slips. So are other stops, if the run's own need none of them.
    if not passable.any() or (others_allowed and entries.form != "tntp" and _joins_all(drive_s)):
        entries.leave_out_unknown(stops, at_junction, others_allowed, reading)
        return DirectDrives(drive_s)

    nodes = int(max(origin.max(), destination.max())) + 1
    through = np.arange(nodes) >= count
    reading.note(f"{label}: vehicles drive through {counted(nodes - count, 'junction')}.")
    if entries.first_thru_node <= 1:
        return DirectDrives(_quickest(links, through, count), with_detours=True)
    for end, node in zip(ENDS, ends, strict=True):
        through[node] = (numbers(entries.rows[end]) >= entries.first_thru_node).fill_null(True)
    return DirectDrives(_quickest(links, through, count))


def _nodes(entries: Entries, stops: Stops) -> EndNodes:
    """[N] each: the two ends' stops or, from V on, their junctions."""
    written = pl.concat([entries.rows[end] for end in ENDS])
    node = stops.find(written).astype(np.int64)
    others = written.filter(node == NO_STOP)
    distinct, junctions = others.unique(maintain_order=True), dict[object, int]()
    for text in distinct:
        if text is None or stops.namesakes(text):
            faulty = written.eq_missing(text).to_numpy().reshape(2, -1).any(0)
            raise InputError(entries.first_unknown(stops, faulty))
    numbered = [junctions.setdefault(id_key(id_), len(stops) + len(junctions)) for id_ in distinct]
    if numbered:
        node[node == NO_STOP] = others.replace_strict(distinct, numbered).to_numpy()
    origin, destination = node.reshape(2, -1)
    return origin, destination


def _joins_all(drive_s: NDArray[np.float64]) -> bool:
    from scipy.sparse.csgraph import connected_components

    return bool(connected_components(np.isfinite(drive_s), connection="strong")[0] == 1)


def _quickest(links: Drives, through: NDArray[np.bool_], stops: int) -> NDArray[np.float64]:
    """[V, V] the quickest ways that pass only nodes marked in `through`."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    # The links out of any other node leave from a copy of it, which no link enters.
    leaves_from = np.where(through, np.arange(len(through)), len(through) + np.cumsum(~through) - 1)
    size = len(through) + int(np.sum(~through))
    order = np.argsort(links.seconds, kind="stable")
    pair = (leaves_from[links.origin] * size + links.destination)[order]
    pair, least = np.unique(pair, return_index=True)
    ends = tuple(end.astype(np.int32) for end in np.divmod(pair, size))
    graph = csr_array((links.seconds[order][least], ends), shape=(size, size))
    parts = np.array_split(leaves_from[:stops], min(-(-stops * size // _MOST_CELLS), stops))
    return np.concatenate([dijkstra(graph, indices=part)[:, :stops].copy() for part in parts])
