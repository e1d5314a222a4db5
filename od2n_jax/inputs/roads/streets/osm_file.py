"""Opening an OpenStreetMap file, also in the forms that the Overpass API writes."""

import re
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, TypeVar
from xml.etree import ElementTree

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.extras import from_extra
from od2n_jax.inputs.formats.files import Source, refuse_damaged, sources
from od2n_jax.inputs.reading import quoted
from od2n_jax.runtime.errors import InputError

CUT_IT = "Cut out the town, as with `osmium extract --bbox`"

_PACKINGS = {b"\x1f\x8b": ".gz", b"BZh": ".bz2"}
_TAIL_BYTES = 2**16
# A server that gives up still closes its XML, after one of these.
_FAILURE = re.compile(rb"<remark>([^<]*error[^<]*)<|<error>([^<]*)<", re.IGNORECASE)
_STRANGE_ELEMENT = re.compile("No element inside <member>|Unknown element in <")

_Read = TypeVar("_Read")


def read_osm(path: Path, read: Callable[[Any, Any], _Read]) -> _Read:
    """`read(osmium, file)`, for PBF or for XML that may be packed. Contents decide which."""
    label, (form, source) = str(path), _format_of(path)
    osmium = from_extra("osmium", label)
    if form != "pbf":
        _refuse_unfinished(label, source)
    try:
        try:
            # Absolute, since the library takes "-" for standard input and "http:" for an address.
            return read(osmium, osmium.io.File(str(path.expanduser().absolute()), form))
        except RuntimeError as error:
            if not _STRANGE_ELEMENT.search(str(error)):
                raise
        with TemporaryDirectory() as folder:
            with source.open() as given, (plain := Path(folder, "plain.osm")).open("wb") as out:
                _write_plainly(given, out)
            return read(osmium, osmium.io.File(str(plain), "osm"))
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError, SyntaxError, osmium.InvalidLocationError) as bad:
        refuse_damaged(label, bad)


def _format_of(path: Path) -> tuple[str, Source]:
    file = path.expanduser()
    if file.exists() and not file.is_file():
        raise InputError(f"--streets {path} is a folder or a pipe. Give a .osm.pbf or .osm file.")
    size = file.stat().st_size if file.exists() else 0
    limit = limits.MAX_FILE_BYTES if file.suffix in (".osm", ".xml") else limits.MAX_EXTRACT_BYTES
    if size > limit:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit for such an extract is "
            f"{limit / 1e6:,.0f} MB. {CUT_IT}, and save it as .osm.pbf."
        )
    source = sources(path)[0]
    with file.open("rb") as packed:
        start, head = packed.read(16), next(source.blocks(), b"")[:4096]
    if b"OSMHeader" in start:
        return "pbf", source
    packing = next((name for magic, name in _PACKINGS.items() if start.startswith(magic)), "")
    if (packing or source.path) and b"<osm" in head.replace(b"\0", b""):
        return f"osm{packing}", source
    if source.path is None and (b"OSMHeader" in head or b"<osm" in head):
        raise InputError(f"{path} is packed in a way that --streets cannot read. Unpack it first.")
    if b'"osm3s"' in head:
        raise InputError(f"{path} is the JSON of Overpass. Download it again with [out:xml].")
    raise InputError(
        f"{path} is {'no OpenStreetMap extract' if head else 'empty'}. Give --streets a .osm.pbf "
        "or .osm file."
    )


def _refuse_unfinished(label: str, source: Source) -> None:
    tail = b""
    for block in source.blocks():
        tail = tail[-_TAIL_BYTES:] + block
    if failure := _FAILURE.search(tail.replace(b"\0", b"")):
        said = (failure[1] or failure[2]).decode(errors="replace").strip()
        raise InputError(
            f"{label} was cut short, so streets are missing: the server ended it with "
            f"{quoted(said)}. Download it again, for a smaller area or with a longer timeout."
        )


def _write_plainly(given: IO[bytes], out: IO[bytes]) -> None:
    """Without the centres and the members' points that Overpass adds, which osmium refuses.

    A member's points become a way with no tags, since they may be the bank of a lake.
    """
    events = ElementTree.iterparse(given, ("start", "end"))
    _, root = next(events)
    out.write(b'<osm version="0.6">')
    for event, element in events:
        if event == "end" and element.tag in ("node", "way", "relation"):
            element[:] = [child for child in element if child.tag in ("tag", "nd", "member")]
            for member in element.iterfind("member"):
                if len(member) and member.get("type") == "way":
                    way = ElementTree.Element("way", id=member.attrib["ref"])
                    way.extend(member.iterfind("nd"))
                    out.write(ElementTree.tostring(way))
                member[:] = []
            out.write(ElementTree.tostring(element))
            root.clear()
    out.write(b"</osm>")
