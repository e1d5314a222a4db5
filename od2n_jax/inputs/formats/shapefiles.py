"""A shapefile's records and shapes, with the companions that say how to read them."""

import codecs
import io
import logging
import re
import struct
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from od2n_jax.inputs.formats.extras import from_extra
from od2n_jax.inputs.formats.files import Source, refuse_damaged, sources
from od2n_jax.inputs.reading import Harm, Reading, counted, quoted
from od2n_jax.runtime.errors import InputError

MALFORMED = (AttributeError, LookupError, OverflowError, TypeError, ValueError)

_WINDOWS_NAMES = {"65001": "utf-8", "20866": "koi8-r", "21866": "koi8-u", "54936": "gb18030"}
_WINDOWS_ISO_8859 = 28590
# Without a .cpg file, byte 29 of the .dbf may name a code page. Western ones are often mere
# defaults, and are not listed.
_LANGUAGE_DRIVERS = {
    **{0x13: "cp932", 0x4D: "cp936", 0x4E: "cp949", 0x4F: "cp950", 0x50: "cp874"},
    **{0x1F: "cp852", 0x22: "cp852", 0x23: "cp852", 0x40: "cp852", 0x64: "cp852"},
    **{0x26: "cp866", 0x65: "cp866"},
    **{0xC8: "cp1250", 0xC9: "cp1251", 0xCA: "cp1254", 0xCB: "cp1253", 0xCC: "cp1257"},
}


class Shapes(NamedTuple):
    """A layer as it is stored."""

    records: dict[int, dict[str, Any]]  # by number, from 1, without the deleted ones
    geometries: list[Any]  # of every record, as GeoJSON spells them
    crs: str | None


def read_shapes(source: Source, beside: Sequence[Source], reading: Reading) -> Shapes:
    """`beside` holds the other files of the same archive, if any."""
    shapefile = from_extra("shapefile", source.label)
    # It would warn of every ring that winds the other way, which changes no centroid.
    logging.getLogger("shapefile").setLevel(logging.ERROR)
    table, projection, code_page = (
        _companion(source, beside, suffix) for suffix in (".dbf", ".prj", ".cpg")
    )
    if table is None:
        raise InputError(
            f"{source.label} lacks the .dbf file that holds its ids. Put the .shp, .dbf and .prj "
            "files side by side."
        )
    stated = (code_page or b"").decode("ascii", "ignore").replace("\x00", "").strip()
    codec, shapes = _codec(stated), source.whole()
    driver = _LANGUAGE_DRIVERS.get(int.from_bytes(table[29:30]))
    known = [codec, "utf-8", reading.encoding, driver]
    if codec and codec.startswith("iso8859"):
        known.insert(0, "utf-8")  # any bytes fit these, and programs write the label by default
    for encoding in filter(None, (*known, "cp1252")):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                reader = shapefile.Reader(
                    shp=io.BytesIO(shapes), dbf=io.BytesIO(table), encoding=encoding
                )
                records = {record.oid + 1: record.as_dict() for record in reader.iterRecords()}
                geometries = [
                    compact(shape.__geo_interface__) if shape.points else None
                    for shape in reader.iterShapes()
                ]
            if reader.numRecords != len(geometries):
                raise ValueError(
                    f"{counted(len(geometries), 'shape')}, but "
                    f"{counted(reader.numRecords, 'record')}"
                )
        except (shapefile.ShapefileException, struct.error, *MALFORMED) as error:
            failure = error
        else:
            break
    else:
        refuse_damaged(source.label, failure)
    if encoding not in known:
        guess = "was read as Western European (cp1252). If names look wrong, give --encoding."
        if stated:
            doubt = f"{source.label} is not in {quoted(stated)}, as its .cpg file says, and {guess}"
            reading.warn(Harm.PARTIAL, doubt)
        else:
            reading.note(f"{source.label} names no code page, and {guess}")
    if deleted := len(geometries) - len(records):
        reading.note(f"{source.label}: left out {counted(deleted, 'record')} marked as deleted.")
    crs = projection.decode("utf-8-sig", "replace") if projection else None
    return Shapes(records, geometries, crs)


def compact(geometry: dict[str, Any]) -> dict[str, Any]:
    """With an area's rings as arrays, which take a tenth of the memory. All else stays as it is."""

    def rings(polygon: Any) -> list[Any]:
        return [np.array(ring, np.float64) for ring in polygon]

    with suppress(*MALFORMED):
        if geometry.get("type") == "Polygon":
            geometry["coordinates"] = rings(geometry["coordinates"])
        elif geometry.get("type") == "MultiPolygon":
            geometry["coordinates"] = [*map(rings, geometry["coordinates"])]
    return geometry


def _companion(source: Source, beside: Sequence[Source], suffix: str) -> bytes | None:
    name = source.name.rpartition(".")[0] + suffix
    if source.path is None:
        found = [other for other in beside if other.name == name]
    else:
        paths = (path for path in source.path.parent.iterdir() if path.name.lower() == name)
        found = [other for path in paths for other in sources(path)]
    return found[0].whole() if found else None


def _codec(stated: str) -> str | None:
    """Python's name for what a .cpg file says, such as UTF-8, ANSI 1251, OEM 866 or 88592."""
    name = re.sub(r"^(ansi|oem|windows|cp)[\s_-]*(?=\d)", "", stated.lower())
    if part := re.fullmatch(r"(?:iso)?[\s_-]*8859[\s_-]*(\d+)", name):
        name = f"iso8859-{part[1]}"
    elif re.fullmatch(r"\d{1,5}", name):
        number = int(name) - _WINDOWS_ISO_8859
        name = f"iso8859-{number}" if 1 <= number <= 16 else _WINDOWS_NAMES.get(name, f"cp{name}")
    try:
        return codecs.lookup(name).name
    except LookupError:
        return None
