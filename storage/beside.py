"""Files that lie beside those of a pattern, and that it may have been meant to match."""

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .files import RawFile, is_unfinished
from .urls import for_disk, for_people, is_url

SAMPLED = 20  # of the files that are read, for their first lines
_WILD = re.compile(r"[*?\[{]")
_DATED = re.compile(r"(\w+=)?(19|20)\d\d[-_\d]*")


def _widened(pattern: str) -> str:
    """Any name in place of the file's, and of each folder's that varies or is a date."""
    *folders, _ = pattern.split("/")
    varies = (
        "*" if each != "**" and (_WILD.search(each) or _DATED.fullmatch(each)) else each for each in folders
    )
    return "/".join([*varies, "*"])


def _shape(name: str) -> str:
    """A path less its case, punctuation, numbers, random ids and suffixes."""
    name = re.sub(r"(\.[a-z]\w{1,6})+$", "", name.lower())
    return re.sub(r"[0-9a-f]{8}(-?[0-9a-f]{4,})*|[\W\d_]", "", name)


def _opening(path: str) -> bytes:
    """What files of one kind begin with: a header, the form of a row, or the mark of a format."""
    with suppress(OSError), open(path, "rb") as stream:
        line = stream.readline(200)
        return re.sub(rb"\d+", b"0", line.strip()) if line.isascii() and b"\0" not in line else line[:4]
    return b""


def new_files_beside(patterns: Sequence[str], folder: Path, files: list[RawFile], since: float) -> list[str]:
    """Those on this disk that came after `since`, and are named or begin as the matched `files` do.

    Where one named alike was left out before, the others are left out on purpose too.
    """
    local = (os.path.expanduser(each.removeprefix("file://")).rstrip("/") for each in patterns)
    wide = {_widened(for_disk(each)) for each in local if _WILD.search(each) and not is_url(each)}
    names = {name for each in wide for name in glob.glob(each, root_dir=folder, recursive=True)}
    matched, old, new = {file.name for file in files}, set(), []
    for name in sorted(each for each in names if for_people(each) not in matched):
        with suppress(OSError):
            if (folder / name).is_file() and not is_unfinished(name):
                (new.append if (folder / name).stat().st_ctime > since else old.add)(name)
    if not new:
        return []
    meant, shapes = set(map(_shape, old)), {_shape(file.name) for file in files}
    openings = {_opening(file.url) for file in files[:: len(files) // SAMPLED + 1]} - {b""}
    return [
        for_people(name)
        for name in new
        if _shape(name) not in meant
        and os.path.splitext(name)[0] not in matched  # a checksum, or a backup
        and (_shape(name) in shapes or _opening(str(folder / name)) in openings)
    ]
