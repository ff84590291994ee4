"""Phrases that summaries and errors share."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...storage.urls import redact as redact


def listed(items: list[str], most: int = 3) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def some_names(names: Iterable[object]) -> str:
    """The first few in order, whatever the order in which they are stored."""
    return listed(sorted(map(str, names)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def label(time: Any) -> str:
    """A period as people write it."""
    return str(np.datetime_as_string(time, "auto")) if isinstance(time, np.datetime64) else str(time)
