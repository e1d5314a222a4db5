"""The sheets of a workbook as text, and the day from which it counts its dates."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from od2n_jax.inputs.formats.files import Source, refuse_damaged
from od2n_jax.inputs.formats.times.spellings import SHEET_EPOCH

_EPOCH_1904 = datetime.date(1904, 1, 1)
# Each format's part that states the date system, and how it says 1904.
_SAYS_1904 = {
    "xl/workbook.xml": rb"""<(\w+:)?workbookPr\s[^>]*\bdate1904\s*=\s*["'](1|true)["']""",
    "content.xml": rb"""<table:null-date\s[^>]*date-value=["']1904-01-01""",
}
_XLSB_PROPERTIES = 153
# In xls, the first Date1904 record after the one that opens the workbook's globals.
_XLS_DATE_MODE = rb"(?s)\x09\x08[\x08\x10]\x00\x00[\x05\x06]\x05\x00.*?\x22\x00\x02\x00([\0\1])\x00"


class Sheet(NamedTuple):
    label: str
    cells: pl.DataFrame  # text, in columns named by position
    epoch: datetime.date  # the day whose serial number is 0


def read_sheets(source: Source) -> Iterator[Sheet]:
    import fastexcel

    data = source.whole()
    try:
        book = fastexcel.read_excel(data)
        # fastexcel applies the date system to cells formatted as dates, and does not tell it.
        epoch = _EPOCH_1904 if _counts_from_1904(data) else SHEET_EPOCH
        for name in book.sheet_names:
            cells = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            cells.columns = [str(position) for position in range(cells.width)]
            several = len(book.sheet_names) > 1
            yield Sheet(f"{source.label}, sheet {name}" if several else source.label, cells, epoch)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error) as error:
        refuse_damaged(source.label, error)


def _counts_from_1904(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        mode = re.search(_XLS_DATE_MODE, data)
        return mode is not None and mode[1] == b"\x01"
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.namelist()
        if "xl/workbook.bin" in parts:
            return _xlsb_counts_from_1904(archive.read("xl/workbook.bin"))
        return any(
            re.search(pattern, archive.read(part))
            for part, pattern in _SAYS_1904.items()
            if part in parts
        )


def _xlsb_counts_from_1904(data: bytes) -> bool:
    """A record is its type and its size, each in groups of seven bits, and then its body."""
    stream = io.BytesIO(data)

    def number() -> int:
        value = shift = 0
        while (byte := int.from_bytes(stream.read(1), "little")) & 0x80:
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        return value | byte << shift

    while stream.tell() < len(data):
        kind, body = number(), stream.read(min(number(), len(data)))
        if kind == _XLSB_PROPERTIES:
            return bool(body and body[0] & 1)
    return False
