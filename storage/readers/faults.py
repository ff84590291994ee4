"""Unreadable rows: counted and shown, told from footers, and refused when they are too many."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from .columns import Roles
from .numbers import MISSING
from .rows import EXAMPLES, Tally
from .table import Batch, Table, as_text

FOOTER_ROWS = 50
NO_DATA = "not data (footers, comments, repeated headers)"
_TOTALS = re.compile(r"\W*(grand )?(totals?|sum|summe|gesamt|mean|average|avg|count|rows|min|max)\b", re.I)
_TIME_BEGUN = re.compile(r"\d[-\d/.:T +Z]*")
_REMEDIES = {
    "time": "Mend the row, or set time or format",
    "number": "Mend the row, or set decimal or missing",
    "point": "Mend the row, or check point",
    "series": "Mend the row, or check series",
    "cells": "Mend the row, or check separator",
}


class Faults:
    """The faulty rows of one table. A row of words is a footer unless a row of data follows it."""

    def __init__(self, table: Table, roles: Roles, tally: Tally, share: float) -> None:
        self.table, self.roles, self.tally, self.share = table, roles, tally, share
        self.cells = len(roles.values) if roles.wide else 1  # each counts as a row
        self.rows = self.unreadable = 0
        self.first: list[tuple[int, str, str]] = []  # line, what is wrong, and its kind
        self.doubtful: list[tuple[int, str, str]] = []

    def saw(self, rows: int) -> None:
        self.rows += rows
        self.tally.rows += rows

    def add(self, rows: int, examples: list[tuple[int, str, str]]) -> None:
        self.unreadable += rows
        self.tally.count("unreadable", rows)
        self.first = sorted(self.first + examples)[:EXAMPLES]

    def cells_at(self, batch: Batch, at: NDArray[Any], kind: str, text: Callable[[int, int], str]) -> None:
        """Count the unreadable cells at these flat positions. `text` gives the cell of a row and column."""
        examples = []
        for row, column in (divmod(int(each), self.cells) for each in at[:EXAMPLES]):
            cell = text(row, column)[:60]
            examples.append(
                (int(batch.lines[row]), f'"{cell}" is no {kind}' if cell else f"no {kind} is given", kind)
            )
        self.add(len(at), examples)

    def timeless(self, batch: Batch, rows: NDArray[Any], valued: Any, last_good: int) -> None:
        """Sort out the ragged rows, and `rows`, which have no time. `valued`: which of those have a value."""
        found, width = [], self.table.width
        for line, cells in batch.ragged:
            what = f"{len(cells)} cell{'' if len(cells) == 1 else 's'} where {width} are expected"
            whole = self.table.separator.join(cells)  # with all its separators, it was meant as data
            meant = whole.count(self.table.separator or "\n") >= width - 1 and whole[-1].isdigit()
            found.append((line, cells, what, "cells", meant))
        self.saw(len(found) * self.cells)
        if len(rows):
            frame = batch.frame[rows]
            texts = {int(column.name): as_text(column).fill_null("").str.strip_chars() for column in frame}
            blank = np.logical_and.reduce([(text == "").to_numpy() for text in texts.values()])
            self.saw(-int(blank.sum()) * self.cells)
            # Only so many can be headers or footers. The rest need no second look.
            left = np.flatnonzero(~blank)
            looked = left if len(left) <= 2000 else np.append(left[:1000], left[-1000:])
            self.add((len(left) - len(looked)) * self.cells, [])
            for at in looked.tolist():
                time = " ".join(texts[part][at] for part in self.roles.time).strip()[:60]
                cells = [texts[column][at] for column in sorted(texts)[:20]]
                what = f'"{time}" is no time' if time else "no time is given"
                found.append((int(batch.lines[rows[at]]), cells, what, "time", bool(valued[at])))
        if last_good or len(self.doubtful) > FOOTER_ROWS:
            self._no_footer(self.doubtful)
            self.doubtful = []
        for line, cells, what, kind, has_value in sorted(found):
            words = [cell for cell in cells if cell]
            headed = any(set(words[:3]) <= set(header) for header in self.table.headers)
            remark = words[0].startswith(("#", "//")) and not has_value
            remark = remark or all(word.lower() in MISSING for word in words)
            if headed or remark or re.fullmatch(r"[-=*_+: ]{3,}", "".join(words)):
                self.tally.count(NO_DATA, self.cells)
            elif line > last_good and _reads_as_footer(words, has_value):
                self.doubtful.append((line, what, kind))
            else:
                self._no_footer([(line, what, kind)])
        if self.unreadable > max(10_000, self.rows * (1 + self.share) / 2):
            self.finish()

    def _no_footer(self, rows: list[tuple[int, str, str]]) -> None:
        self.add(len(rows) * self.cells, rows[:EXAMPLES])

    def finish(self) -> None:
        if len(self.doubtful) > FOOTER_ROWS or len(self.doubtful) * self.cells == self.rows:
            self._no_footer(self.doubtful)
        else:
            self.tally.count(NO_DATA, len(self.doubtful) * self.cells)
        shown = [f"{self.table.place}, {self.table.unit} {line}: {what}." for line, what, _ in self.first]
        if self.unreadable > self.share * self.rows:
            raise InputError(
                "\n".join(shown)
                + f"\n{self.unreadable:,} of {self.rows:,} rows cannot be read, more than the "
                f"{100 * self.share:g}% allowed. {_REMEDIES[self.first[0][2]]} under [source]; "
                "max_unreadable there sets the share."
            )
        self.tally.examples += shown[: EXAMPLES - len(self.tally.examples)]


def _reads_as_footer(words: list[str], has_value: bool) -> bool:
    if _TOTALS.match(words[0]):
        return True
    cut_short = words[0].startswith("{") or any(_TIME_BEGUN.fullmatch(word) for word in words[:2])
    return not has_value and (not cut_short or words[0].endswith(":"))
