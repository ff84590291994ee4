"""Paths and URLs as users give them."""

import os
import re
from pathlib import Path
from urllib.parse import unquote


def is_url(location: str) -> bool:
    return "://" in location


def resolve(location: str, folder: Path) -> str:
    """A URL as it is, and a path made absolute from `folder`."""
    location = location.removeprefix("file://")
    return location if is_url(location) else str((folder / Path(location).expanduser()).absolute())


def for_disk(path: str) -> str:
    """A path as the system takes it. What the locale cannot write, as under ASCII, is taken for UTF-8."""
    try:
        return os.fsdecode(os.fsencode(path))
    except UnicodeEncodeError:
        return os.fsdecode(path.encode(errors="surrogateescape"))


def for_people(path: str) -> str:
    """A path as text. Bytes that the locale could not read are UTF-8, or else are shown by their codes."""
    return path.encode(errors="surrogateescape").decode(errors="backslashreplace")


def redact(text: str) -> str:
    """The text with the user, password and query of every URL in it taken out."""
    if "://" not in text:
        return text
    text = re.sub(r"(?<=://)[^\s/@:]*(:[^\s@]*)?@", "", text)
    return re.sub(r"(://[^\s?\"']*)\?[^\s\"'=]*=[^\s\"']*", r"\1", text)


def url_login(location: str) -> dict[str, str]:
    """The keys of `s3://key:secret@bucket/…`, under the names that s3fs gives them."""
    found = re.match(r"s3://([^:@/]+):([^@]+)@", location)
    return {"key": unquote(found[1]), "secret": unquote(found[2])} if found else {}
