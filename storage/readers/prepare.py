"""What a `[source]` table refers to: its files, and the keys that decide what they give."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..files import RawFile, find_files, sha256
from .adjustments import side_file
from .frames import frame_files
from .source import Source

MERGE_KEYS = ("adjust", "adjust_sha256", "symbols", "symbols_sha256")  # they change no file's rows


def source_files(source: Source, folder: Path, fields: Sequence[Source] = ()) -> list[RawFile]:
    """The files that the patterns match, or the data as files in memory, with the values of the `fields`."""
    return find_files(
        frame_files(source, fields or [source]) if source.files is None else source.patterns, folder
    )


def reading_keys(source: Source, folder: Path) -> dict[str, Any]:
    """The keys that decide the observations. If any but `MERGE_KEYS` change, every file is read again."""
    keys = source.model_dump(
        mode="json", exclude_defaults=True, exclude={"files", "settle", "max_unreadable"}
    )
    sides = (key for key in ("adjust", "symbols") if getattr(source, key))
    return keys | {f"{key}_sha256": sha256(side_file(source, key, folder)) for key in sides}


def located(source: Source, folder: Path) -> Source:
    """The table as workers need it: with its folder, and without data."""
    copy = source.model_copy(update={"data": None})
    copy._folder, copy._settled = folder if source.files else None, {}
    return copy
