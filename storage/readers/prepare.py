"""What a `[source]` table refers to: its files, and its file of adjustments."""

from pathlib import Path

from ..files import RawFile, find_files
from .adjustments import factors_digest, read_factors
from .frames import frame_files
from .source import Source


def source_files(source: Source, folder: Path) -> list[RawFile]:
    """The files that the patterns match, or the data as files in memory."""
    return find_files(frame_files(source) if source.files is None else source.patterns, folder)


def reading_keys(source: Source, folder: Path) -> dict[str, object]:
    """The keys that decide which rows a file gives. If they change, every file is read again."""
    keys = source.model_dump(
        mode="json", exclude_defaults=True, exclude={"files", "settle", "max_unreadable"}
    )
    if source.adjust:
        keys["adjust_sha256"] = factors_digest(source.adjust, folder)
    return keys


def located(source: Source, folder: Path) -> Source:
    """The table as workers need it: with its folder and its adjustments, and without data."""
    copy = source.model_copy(update={"data": None})
    copy._folder, copy._settled = folder if source.files else None, {}
    if source.adjust:
        copy._factors = read_factors(source, folder)
    return copy
