"""Compression and archives, told by their first bytes. A damaged one is an error, never a shorter file."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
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
DEEPEST = 3  # archives within one another
FREE_BYTES = 2**28  # an archive may always grow to this
_DAMAGE = (
    EOFError,
    zlib.error,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    lzma.LZMAError,
    zstandard.ZstdError,
    tarfile.TarError,
)
_PACKED = (".gz", ".zst", ".bz2", ".xz", ".zip", ".parquet", ".xlsx")
_NO_DATA = re.compile(r"(^|/)(__MACOSX/|\.|readme|licen[cs]e|checksum)|\.(pdf|md|html?|docx?)$|/$", re.I)
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|psv|txt|dat|jsonl?|ndjson|parquet|pq|arrow|arrows|feather|ipc|xls[xmb]?|ods|nc4?|zarr|tar|tgz))?"
    r"(\.(gz|zstd?|bz2|xz|zip))?$",
    re.I,
)
_KINDS = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "stream",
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
    depth: int = 0  # the archives that it lies in, beside the file itself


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
        return stream.peek(512)[:512]  # pyright: ignore
    start = stream.read(512)
    stream.seek(0)
    return start


@contextmanager
def _unpacked(file: RawFile, inner: str | tarfile.TarInfo | None, place: str) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        stream = stack.enter_context(file.open())
        if isinstance(inner, tarfile.TarInfo):
            entry = stack.enter_context(tarfile.open(fileobj=stream)).extractfile(inner)
            stream = joined(_guarded(_blocks(entry), place, file.size))
        elif inner is not None:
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


def _member(file: RawFile, inner: str | tarfile.TarInfo | None = None, part: str = "") -> Member:
    place = f"{file.name} ({getattr(inner, 'name', inner)})" if part else file.name
    with _unpacked(file, inner, place) as stream:
        start, plain = _start(stream), stream.seekable()
    if plain and len(start) < 8 and file.name.lower().endswith(_PACKED):
        raise _damaged(place, f"it has {len(start)} bytes")
    kind = next((kind for mark, kind in _KINDS.items() if start.startswith(mark)), "text")
    kind = "tar" if start[257:262] == b"ustar" and b"\0" in start[:257] else kind
    path = file.url if plain and "://" not in file.url and file.url.isprintable() else None
    return Member(place, part, kind, partial(_unpacked, file, inner, place), path)


def _parts(names: list[str]) -> list[str]:
    """What tells the files of an archive apart: their names, or else their folders unless those are dates."""
    stems, folders = list(map(stem, names)), [name.rpartition("/")[0].rpartition("/")[2] for name in names]
    if len(names) < 2:
        return [""] * len(names)
    dated = any(re.search(r"(?<!\d)(19|20)\d\d", each) for each in folders)
    apart = len(set(stems)) == 1 and len(set(folders)) == len(names) and all(folders) and not dated
    return folders if apart and not all(each.isdecimal() and len(each) < 3 for each in folders) else stems


def inner_members(archive: Member, path: str) -> list[Member]:
    """The data files of a tar archive, or of a zip archive that was packed itself, now at `path`."""
    if archive.depth == DEEPEST:
        raise InputError(
            f"{archive.place} lies within {DEEPEST} archives, which is the limit. Unpack it first."
        )
    file = RawFile(path, archive.place, os.path.getsize(path), "", 0.0)
    if archive.kind == "zip":
        found = members(file)
    else:
        try:
            with tarfile.open(path) as opened:
                entries = {each.name.removeprefix("./"): each for each in opened if each.isfile()}
                if opened.offset + tarfile.BLOCKSIZE > file.size:
                    raise tarfile.ReadError("it lacks its end")
        except tarfile.TarError as error:
            raise _damaged(archive.place, error) from None
        names = sorted(name for name in entries if not _NO_DATA.search(name))
        found = [_member(file, entries[name], part) for name, part in zip(names, _parts(names), strict=True)]
    return [each._replace(part=each.part or archive.part, depth=archive.depth + 1) for each in found]


def members(file: RawFile) -> list[Member]:
    """The file itself, or the data files within it."""
    whole = _member(file)
    if whole.kind != "zip":
        return [whole]
    with whole.open() as stream:
        if not stream.seekable():  # it is compressed in its turn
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
    return [_member(file, name, part) for name, part in zip(names, _parts(names), strict=True)]
