"""The TNTP format of github.com/bstabler/TransportationNetworks: nodes, links and trip tables."""

import io
import re
from functools import partial
from typing import NamedTuple

import polars as pl

from od2n_jax.inputs.formats.cells import numbers
from od2n_jax.inputs.formats.files import Source
from od2n_jax.inputs.formats.text import Text
from od2n_jax.inputs.reading import Harm, Reading, counted, quoted
from od2n_jax.runtime.errors import InputError

_TAG = re.compile(r"<([^>]+)>\s*(\S*)")
_FREE_FLOW_FIELD = 4
_ENTRIES = {"row": pl.UInt32, "from_stop": pl.String, "to_stop": pl.String, "value": pl.String}
_ROUNDING = 0.01  # of a trip table's stated total


class Tntp(NamedTuple):
    """A file's metadata, and its other lines."""

    label: str
    tags: dict[str, str]
    lines: list[tuple[int, str]]  # each with its number, without comments and blank ones

    def number(self, tag: str) -> float | None:
        value: float | None = numbers(pl.Series([self.tags.get(tag)], dtype=pl.String))[0]
        return value

    @property
    def holds_trips(self) -> bool:
        return any(line.lower().startswith("origin") for _, line in self.lines[:1])


def read_tntp(source: Source, reading: Reading) -> Tntp:
    tags, lines = {}, []
    for row, line in enumerate(re.split(r"\r\n?|\n", Text(source, reading).whole()), start=1):
        if tag := _TAG.match(line := line.strip()):
            tags[tag[1].strip().upper()] = tag[2].rstrip(";")
        elif line := line.partition("~")[0].strip("; \t"):
            lines.append((row, line))
    if not lines:
        raise InputError(f"{source.label} is empty. Export the data again.")
    return Tntp(source.label, tags, lines)


def nodes_as_table(file: Tntp) -> Source:
    """The same rows as CSV. Without a header, they are node, x and y."""
    if file.holds_trips or "NUMBER OF LINKS" in file.tags:
        raise InputError(f"{file.label} holds no nodes. Give the _node.tntp file as --stops.")
    rows = [""] * file.lines[-1][0]
    for row, line in file.lines:
        rows[row - 1] = "\t".join(re.split(r" *\t\s*", line) if "\t" in line else line.split())
    first = file.lines[0][0] - 1
    if rows[first][0].isdigit():
        header = "\t".join(["node", "x", "y", *["other"] * (rows[first].count("\t") - 2)])
        rows[: min(first, 1)] = [header]
    return Source(file.label, "text", partial(io.BytesIO, "\n".join(rows).encode()))


def link_entries(file: Tntp, reading: Reading) -> pl.DataFrame:
    """Columns row, from_stop, to_stop and value, which is the free-flow time."""
    if file.holds_trips:
        raise InputError(f"{file.label} is a trip table. Give it as --od-matrix.")
    entries: list[tuple[object, ...]] = []
    for row, line in file.lines:
        fields = line.split()
        if not entries and not fields[0].isdigit():
            continue  # a header that is not marked as a comment
        if len(fields) <= _FREE_FLOW_FIELD:
            raise InputError(
                f"{file.label}, row {row}: {quoted(line)} is no link. Give a _net.tntp file, whose "
                "rows begin with init node, term node, capacity, length and free-flow time."
            )
        entries.append((row, *fields[:2], fields[_FREE_FLOW_FIELD]))
    if (stated := file.number("NUMBER OF LINKS")) and stated > len(entries):
        reading.warn(
            Harm.PARTIAL,
            f"{file.label} states {counted(stated, 'link')} and holds {len(entries):,}, so it may "
            "be cut short. Give the whole file as --links.",
        )
    return pl.DataFrame(entries, _ENTRIES, orient="row")


def trip_entries(file: Tntp, reading: Reading) -> pl.DataFrame:
    """Columns row, from_stop, to_stop and value, which is the flow."""
    entries, origin = [], None
    for row, line in file.lines:
        if heading := re.match(r"(?i)origin\s*(\S+)", line):
            origin, line = heading[1], line[heading.end() :]
        for item in filter(str.strip, line.split(";")):
            pair = re.fullmatch(r"\s*([^\s:,]+)\s*[:,]\s*(\S+)\s*", item)
            if origin is None or pair is None:
                raise InputError(
                    f"{file.label}, row {row}: {quoted(item.strip())} is no part of a trip table. "
                    "Give a _trips.tntp file, with `Origin 1` above entries such as `2 : 100.0;`."
                )
            entries.append((row, origin, *pair.groups()))
    frame = pl.DataFrame(entries, _ENTRIES, orient="row")
    stated, total = file.number("TOTAL OD FLOW"), float(numbers(frame["value"]).sum())
    if stated and total < (1 - _ROUNDING) * stated:
        reading.warn(
            Harm.PARTIAL,
            f"{file.label} states {counted(stated, 'trip')} and holds {total:,.0f}, so it may be "
            "cut short. Give the whole file as --od-matrix.",
        )
    return frame
