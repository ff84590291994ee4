"""Phrases that summaries and errors share."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...storage.urls import redact as redact


def listed(items: list[str], most: int = 3) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def some_names(names: Iterable[object]) -> str:
    """The first few in order, whatever the order in which they are stored."""
    return listed(sorted(map(str, names)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def label(time: Any) -> str:
    """A period as people write it."""
    return str(np.datetime_as_string(time, "auto")) if isinstance(time, np.datetime64) else str(time)


def flattened(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """The dotted key and the JSON of each value that is set."""
    for key, value in parameters.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, json.dumps(value, ensure_ascii=False)


def printable(text: str) -> str:
    """The text with control characters, which XML forbids and no font draws, written out."""
    forbidden = r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
    return re.sub(forbidden, lambda found: ascii(found[0])[1:-1], text)


def short(name: object, most: int = 20) -> str:
    """A name as a label, with the middle of a long one cut out."""
    text = printable(str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"
