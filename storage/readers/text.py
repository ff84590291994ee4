"""Text in any encoding, as chunks of whole lines in UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial
from typing import IO

from ... import InputError
from .containers import Member, joined

LONGEST_LINE = 2**24
QUOTED_LINES = 50  # the most that one quoted cell may span
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp1252"]
# Each double-byte page's everyday characters, with its punctuation and kana.
_EVERYDAY = {
    "cp932": rb"[\x81-\x98].",
    "gb18030": rb"[\xa1-\xd7][\xa1-\xfe]",
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6].",
}


def _wide_encoding(start: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if marked or abs(even - odd) <= len(start[:400]) / 4:
        return marked
    return "utf-16-le" if odd > even else "utf-16-be"


def _is_everyday(data: bytes, page: str) -> bool:
    """Text in another script often decodes too, but to rare characters."""
    pairs = re.findall(rb"[\x80-\xff].", data)
    usual = sum(bool(re.fullmatch(_EVERYDAY.get(page, b".."), pair)) for pair in pairs)
    return usual >= 0.9 * len(pairs)


def _code_page(data: bytes) -> str:
    """Lone accented letters are taken as Western; runs of them are another script, which can be told."""
    lines = b"\n".join(dict.fromkeys(re.findall(rb"[^\n\d]*[\x80-\xff][^\n\d]*", data[: 2**20])))
    if not re.search(rb"[\x80-\xff]{3}", lines):
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = [match.encoding for match in from_bytes(lines, cp_isolation=_SCRIPTS)] or ["cp1252"]
    return next((page for page in pages if _is_everyday(lines, page)), pages[0])


class Text:
    """Reads a member any number of times. A code page, once found, holds for the rest of it."""

    def __init__(self, member: Member, encoding: str | None) -> None:
        self.member, self.encoding = member, encoding
        self.notes: list[str] = []
        self.head, self.whole = b"", False
        for chunk in self.chunks(2**16):
            if self.head.count(b"\n") >= 100 or len(self.head) > LONGEST_LINE // 4:
                break
            self.head += chunk
        else:
            self.whole = True
        if self.head[:4096].strip(b"\0").count(0) > 16:
            raise InputError(
                f"{member.place} is neither text nor a format that can be read. "
                "Save it as CSV or Parquet, or narrow files under [source]."
            )

    def chunks(self, size: int, skip: int = 0) -> Iterator[bytes]:
        """All but the first `skip` lines."""
        if self.whole:
            yield b"".join(self.head.split(b"\n", skip)[skip:])
            return
        with self.member.open() as raw:
            stream = self._normal(raw)
            for _ in range(skip):
                self._rest_of_line(stream)
            while data := self._lines(stream, size):
                if b'"' in data and data.count(b'"') % 2:  # a quoted cell goes on below
                    for _ in range(QUOTED_LINES):
                        data += (line := self._rest_of_line(stream))
                        if line.count(b'"') % 2:
                            break
                # Files that were joined end to end leave a mark at each seam.
                yield data if data.isascii() else self._utf8(data).replace(codecs.BOM_UTF8, b"")

    def _lines(self, stream: IO[bytes], size: int) -> bytes:
        """`size` bytes and the rest of their last line. In a local file, looking ahead spares a copy."""
        if size < 2**20 or not isinstance(getattr(stream, "raw", None), io.FileIO):
            return stream.read(size) + self._rest_of_line(stream)
        start = stream.tell()
        if (left := stream.seek(0, io.SEEK_END) - start) <= size * 1.25:  # too little for a chunk of its own
            size = left
        else:
            stream.seek(start + size)
            size += len(self._rest_of_line(stream))
        stream.seek(start)
        return stream.read(size)

    def _rest_of_line(self, stream: IO[bytes]) -> bytes:
        line = stream.readline(LONGEST_LINE) if hasattr(stream, "peek") else stream.readline()
        if len(line) >= LONGEST_LINE:
            raise InputError(
                f"{self.member.place} has a line of over {LONGEST_LINE >> 20} MB, which is the limit. "
                "Check that it is a table, with a row on each line."
            )
        return line

    def _normal(self, raw: IO[bytes]) -> IO[bytes]:
        """A stream in which a line ends with the one byte that it does in ASCII."""
        raw = raw if hasattr(raw, "peek") else joined(iter(partial(raw.read, 2**20), b""))
        start: bytes = raw.peek(4096)  # pyright: ignore
        wide = _wide_encoding(start)
        if start.startswith(codecs.BOM_UTF8) and not self.notes:  # the mark outweighs what was configured
            self.encoding = None
        start = start.decode(wide, "ignore").encode() if wide else start  # where a letter may hold any byte
        returns = b"\r\r\n" in start or start.count(b"\r") > 2 * start.count(b"\n")
        if not wide and not returns:
            return raw
        blocks = iter(partial(raw.read, 2**17), b"")
        if wide:
            self.encoding = "utf-8"
            blocks = (text.encode() for text in codecs.iterdecode(blocks, wide, "replace"))
        if returns:
            ending = b"" if start.count(b"\r") <= 3 * start.count(b"\n") else b"\n"
            blocks = (block.replace(b"\r", ending) for block in blocks)
        return joined(blocks)

    def _utf8(self, data: bytes) -> bytes:
        if not self.encoding or data.startswith(codecs.BOM_UTF8):
            text = data.decode(errors="replace")
            faults = text.count("\ufffd")
            if not faults:
                return data
            if len(text) - len(text.encode("ascii", "ignore")) > 5 * faults:  # UTF-8, with a few other bytes
                return data.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
            self.encoding = _code_page(data)
            self.notes.append(
                f"Text that is not UTF-8 was read as {self.encoding}. "
                "If names look wrong, set encoding under [source]."
            )
        return data.decode(self.encoding, "replace").encode()
