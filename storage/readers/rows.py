"""What every reader returns."""

import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

EXAMPLES = 5
UNKNOWN = -1.0  # stands for the volume of a bar that leaves it blank


@dataclass(frozen=True)
class Rows:
    """A batch of readable rows, in the file's order."""

    names: list[str]  # sorted
    series: NDArray[Any]  # indexes `names`
    time: NDArray[Any]  # int64 nanoseconds since the epoch in UTC, or counts
    value: NDArray[Any]  # finite float64
    point: NDArray[Any] | None = None  # float64 positions, where points have their own
    identity: NDArray[Any] | None = None  # int64, equal for rows that agree in their other columns
    counted: bool = False  # times are 1, 2, 3, … and no dates
    dated: bool = False  # times are dates alone, and `time` is their midnight in no zone
    kept: NDArray[Any] | None = None  # the mask of these among the batch's rows, if any was set aside

    def take(self, rows: slice | NDArray[Any]) -> "Rows":
        columns = {name: getattr(self, name) for name in ("series", "time", "value", "point", "identity")}
        return replace(
            self, kept=None, **{key: each[rows] for key, each in columns.items() if each is not None}
        )


@dataclass
class Tally:
    """What became of a file's rows."""

    rows: int = 0
    set_aside: Counter[str] = field(default_factory=Counter)  # by reason
    examples: list[str] = field(default_factory=list)  # the first unreadable rows, with file and line
    notes: list[str] = field(default_factory=list)  # what was assumed, or looks suspect
    found: dict[str, Any] = field(default_factory=dict)  # what was detected, by its key in `[source]`

    def count(self, reason: str, rows: Any) -> None:
        if rows:
            self.set_aside[reason] += int(rows)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes and len(self.notes) < 2 * EXAMPLES:
            self.notes.append(sentence)


def distinct(hashes: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each row's number among the distinct ones, in the order in which they appear; and a row for each."""
    codes, found = pd.factorize(hashes, size_hint=2**12)
    examples = np.empty(len(found), int)
    examples[codes] = np.arange(len(codes))
    return codes, examples


def index_names(column: pl.Series) -> tuple[list[str], NDArray[Any]]:
    """The distinct names in a column of text, trimmed and sorted, and each row's among them. A null is ""."""
    lengths = None
    if len(column) > 1000 and column[:1000].rle_id()[-1] < 250:  # a series' rows usually lie together
        lengths, column = column.rle().struct.unnest().get_columns()
    codes, examples = distinct(column.hash().to_numpy())
    written = column.gather(examples).str.strip_chars().to_list()
    trimmed = [unicodedata.normalize("NFC", name or "") for name in written]
    places = {name: at for at, name in enumerate(sorted(dict.fromkeys(trimmed)))}
    index = np.fromiter(map(places.__getitem__, trimmed), int, len(trimmed))[codes]
    return list(places), index if lengths is None else index.repeat(lengths.to_numpy())
