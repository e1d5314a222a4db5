"""Text files as people save them, turned into UTF-8 with plain line ends."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from od2n_jax.inputs.formats.files import Source
from od2n_jax.inputs.reading import Reading
from od2n_jax.runtime.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LONGEST_LINE_BYTES = 2**24
# Undecodable bytes, as Python's surrogateescape keeps them, to the letters of Windows-1252.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
_UNDECODED = re.compile("[\udc80-\udcff]")


class Text:
    """A text file, in blocks of whole lines."""

    def __init__(self, source: Source, reading: Reading) -> None:
        self._source, self._reading = source, reading
        self.guessed = False  # whether a code page has been assumed
        self._noted = False

    def blocks(self) -> Iterator[bytes]:
        rest = b""
        for block in self._narrow_blocks():
            block = rest + block
            # A final \r may be the first half of a line end.
            cut = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
            rest = block[cut:]
            if len(rest) > _LONGEST_LINE_BYTES:
                raise InputError(
                    f"{self._source.label} has a line of more than {_LONGEST_LINE_BYTES >> 20} MB, "
                    "so it is no table. Save it as CSV or Parquet."
                )
            if cut:
                yield self._clean(block[:cut])
        if rest:
            yield self._clean(rest + b"\n")

    def whole(self) -> str:
        """The file as one string, however long its lines."""
        data = self._source.whole()
        wide = _wide_encoding(data)
        return data.decode(wide, "replace") if wide else self._clean(data).decode()

    def note_guess(self) -> None:
        if self.guessed and not self._noted:
            self._noted = True
            self._reading.note(
                f"{self._source.label} is not Unicode, and was read as Western European (cp1252). "
                "If names look wrong, give --encoding."
            )

    def _narrow_blocks(self) -> Iterator[bytes]:
        blocks = self._source.blocks()
        first = next(blocks, b"")
        wide = _wide_encoding(first)
        if wide is None:
            return chain([first], blocks)
        return map(str.encode, codecs.iterdecode(chain([first], blocks), wide, "replace"))

    def _clean(self, block: bytes) -> bytes:
        if not block.isascii():
            block = self._to_utf8(block.replace(codecs.BOM_UTF8, b""))
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return block.replace(b"\x00", b"").removesuffix(b"\x1a\n")

    def _to_utf8(self, block: bytes) -> bytes:
        text = block.decode("utf-8", "surrogateescape")
        if not _UNDECODED.search(text):
            return block
        label, encoding = self._source.label, self._reading.encoding
        if encoding is None:
            self.guessed = True
            return _UNDECODED.sub(lambda byte: _WESTERN[ord(byte[0])], text).encode()
        try:
            return block.decode(encoding).encode()
        except UnicodeError as error:
            raise InputError(
                f"{label} is not in the encoding {encoding}. Give its --encoding, or save it as "
                "UTF-8."
            ) from error


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by byte-order mark or by the zero bytes of Latin text."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, zeros, letters in (
        ("utf-16-le", head[1:16:2], head[0:16:2]),
        ("utf-16-be", head[0:16:2], head[1:16:2]),
    ):
        if zeros and not any(zeros) and all(letters):
            return encoding
    return None
