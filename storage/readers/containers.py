"""Compression and archives, told by their first bytes. A damaged one is an error, never a shorter file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import IO, Any, NamedTuple

import zstandard

from ... import InputError
from ..files import RawFile

MOST_EXPANSION = 300
FREE_BYTES = 2**28  # an archive may always grow to this
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError, zstandard.ZstdError)
_PACKED = (".gz", ".zst", ".bz2", ".xz", ".zip", ".parquet", ".xlsx")
_NO_DATA = re.compile(r"(^|/)(__MACOSX/|\.|readme|licen[cs]e|checksum)|\.(pdf|md|html?|docx?)$|/$", re.I)
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|psv|txt|dat|jsonl?|ndjson|parquet|pq|arrow|feather|xls[xmb]?|ods|nc4?|zarr))?"
    r"(\.(gz|zstd?|bz2|xz|zip))?$",
    re.I,
)
_KINDS = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xd0\xcf\x11\xe0": "excel",
    b"\x89HDF": "netcdf",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
}


class Member(NamedTuple):
    place: str
    part: str  # its name, where the archive holds several
    kind: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    path: str | None = None  # where it lies on this disk, unpacked


def stem(name: str) -> str:
    """A file's name without its folders and known suffixes: "BRK.B" for "raw/BRK.B.csv.gz".

    For a URL that is told from others by the series that it asks for, that series.
    """
    if "://" in name:
        name, _, query = name.partition("?")
        if series := query.partition("~")[0]:
            return series
    return _SUFFIXES.sub("", name.rstrip("/").rpartition("/")[2], count=1)


def holds_data(name: str) -> bool:
    """Whether a file found in a folder has the name of a data file."""
    base = name.rpartition("/")[2]
    return stem(base) != base and not _NO_DATA.search(base) and base not in ("zarr.json", "requirements.txt")


def _damaged(place: str, why: object) -> InputError:
    return InputError(f"{place} is cut short or damaged ({why}). Fetch it again, or move it away.")


def _check_expansion(place: str, packed: int, unpacked: int) -> None:
    if packed and unpacked > max(FREE_BYTES, MOST_EXPANSION * packed):
        raise InputError(
            f"{place} unpacks to over {MOST_EXPANSION} times its size, which is the limit. "
            "If it really is data, unpack it first."
        )


def _zstd_blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """zstandard's own reader ends without complaint in the middle of a frame."""
    decoder = None
    while data := stream.read(4096):
        while data:
            decoder = decoder or zstandard.ZstdDecompressor(max_window_size=2**31).decompressobj()
            yield decoder.decompress(data)
            data, decoder = (decoder.unused_data, None) if decoder.eof else (b"", decoder)
    if decoder:
        raise EOFError("it ends within a frame")


def _blocks(stream: Any) -> Iterator[bytes]:
    return iter(partial(stream.read, 2**17), b"")


_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Iterator[bytes]]] = {
    b"\x1f\x8b": lambda stream: _blocks(gzip.GzipFile(fileobj=stream)),
    b"BZh": lambda stream: _blocks(bz2.BZ2File(stream)),
    b"\xfd7zXZ": lambda stream: _blocks(lzma.LZMAFile(stream)),  # noqa: SIM115
    b"\x28\xb5\x2f\xfd": _zstd_blocks,
    b"\x50\x2a\x4d\x18": _zstd_blocks,
}


class _Joined(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self.blocks, self.rest = filter(None, blocks), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.rest = self.rest or memoryview(next(self.blocks, b""))
        size = min(len(buffer), len(self.rest))
        buffer[:size], self.rest = self.rest[:size], self.rest[size:]
        return size


def joined(blocks: Iterator[bytes]) -> IO[bytes]:
    """Blocks of bytes as a stream."""
    return io.BufferedReader(_Joined(blocks))


def _guarded(blocks: Iterator[bytes], place: str, packed: int) -> Iterator[bytes]:
    total = 0
    try:
        for block in blocks:
            total += len(block)
            _check_expansion(place, packed, total)
            yield block
    except (*_DAMAGE, OSError) as error:
        if not isinstance(error, _DAMAGE) and "Invalid data stream" not in str(error):  # as bz2 puts it
            raise
        raise _damaged(place, error) from None


def _start(stream: IO[bytes]) -> bytes:
    if not stream.seekable():
        return stream.peek(8)[:8]  # pyright: ignore
    start = stream.read(8)
    stream.seek(0)
    return start


@contextmanager
def _unpacked(file: RawFile, inner: str | None, place: str) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        stream = stack.enter_context(file.open())
        if inner is not None:
            try:
                entry = stack.enter_context(stack.enter_context(zipfile.ZipFile(stream)).open(inner))
            except (RuntimeError, zipfile.BadZipFile) as error:  # a password, or an unknown method
                raise InputError(f"{place} cannot be unpacked ({error}). Unpack it first.") from None
            stream = joined(_guarded(_blocks(entry), place, file.size))
        start = _start(stream)
        for mark, unpack in _UNPACKERS.items():
            if start.startswith(mark):
                stream = joined(_guarded(unpack(stream), place, file.size))
        yield stream


def _member(file: RawFile, inner: str | None = None, several: bool = False) -> Member:
    place = f"{file.name} ({inner})" if several else file.name
    with _unpacked(file, inner, place) as stream:
        start, plain = _start(stream), stream.seekable()
    if plain and len(start) < 8 and file.name.lower().endswith(_PACKED):
        raise _damaged(place, f"it has {len(start)} bytes")
    kind = next((kind for mark, kind in _KINDS.items() if start.startswith(mark)), "text")
    kind = "excel" if kind == "zip" and not plain else kind
    path = file.url if plain and "://" not in file.url else None
    return Member(place, stem(inner or "") * several, kind, partial(_unpacked, file, inner, place), path)


def members(file: RawFile) -> list[Member]:
    """The file itself, or the data files within it."""
    whole = _member(file)
    if whole.kind != "zip":
        return [whole]
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    except zipfile.BadZipFile as error:
        raise _damaged(file.name, error) from None
    _check_expansion(file.name, file.size, sum(sizes.values()))
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(sizes):
        return [whole._replace(kind="excel")]
    names = sorted(name for name in sizes if not _NO_DATA.search(name))
    return [_member(file, name, len(names) > 1) for name in names]
