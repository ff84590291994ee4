"""What every reader returns."""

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
    column = column.fill_null("")
    if len(column) > 1000:  # a series' rows usually lie together
        starts = column.ne_missing(column.shift()).arg_true()
        if 4 * len(starts) < len(column):
            names, places = index_names(column.gather(starts))
            return names, np.repeat(places, np.diff(starts.to_numpy(), append=len(column)))
    codes, examples = distinct(column.hash().to_numpy())
    trimmed = column.gather(examples).str.strip_chars().str.normalize("NFC")
    return trimmed.unique().sort().to_list(), (trimmed.rank("dense").to_numpy().astype(int) - 1)[codes]
