"""A table's values: their decimal mark, the middle of two columns, and the scale."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .columns import Roles
from .numbers import decimal_mark, points_part_thousands, read_numbers
from .rows import Tally
from .source import Source
from .table import Table, Undecided, as_text


def sampled_mark(table: Table, roles: Roles) -> str | None:
    """The decimal mark as the first values show it, or else as the other columns or later rows do."""
    own = (row[column] for row in table.sample[:12] for column in roles.values[:8])
    every = (
        cell
        for row in table.sample
        for at, cell in enumerate(row[:40])
        if at not in roles.time + roles.series
    )
    mark = decimal_mark(own) or decimal_mark(every)
    if mark or table.separator not in (";", "\t", "|"):
        return mark
    frame = next(table.batches(sorted(roles.values), ())).frame
    if not points_part_thousands(as_text(frame[str(column)]) for column in roles.values):
        return None
    table.notes.append(
        "The point in numbers such as 1.234 was read as parting thousands (decimal under [source])."
    )
    return ","


@dataclass
class Values:
    """Reads the values of one table. A decimal mark that the sample does not show is settled when needed."""

    table: Table
    roles: Roles
    source: Source
    tally: Tally
    decimal: str | None

    def _settle(self, text: pl.Series) -> None:
        commas = text.filter(text.str.contains(r"\d,\d"))
        if not len(commas):
            return
        for batch in self.table.batches(sorted(self.roles.values), ()):
            cells = pl.concat([as_text(batch.frame[str(column)]) for column in self.roles.values])
            telling = cells.filter(
                cells.str.contains(r"[.,]") & ~cells.str.contains(r"^\D*[1-9]\d?\d?[.,]\d{3}\D*$")
            )
            if mark := decimal_mark(telling.head(1000).to_list()):
                self.decimal = mark
                return
        semicolons = self.table.separator == ";"
        raise Undecided(
            f'{self.table.place}: the comma in "{commas[0]}" could mark decimals or thousands, and no row '
            'settles it. Set decimal = "," or "." under [source].',
            {"decimal": "," if semicolons else "."},
            f'The comma in "{commas[0]}" marks {"decimals" if semicolons else "thousands"}.',
        )

    def read(self, frame: pl.DataFrame) -> tuple[NDArray[Any], Any]:
        """The values, row by row, and which of them are unreadable."""
        columns = [frame[str(column)] for column in self.roles.values]
        if len({column.dtype for column in columns}) > 1:
            numeric = all(column.dtype.is_numeric() or column.dtype == pl.Null for column in columns)
            columns = [column.cast(pl.Float64) if numeric else as_text(column) for column in columns]
        cells = pl.concat(columns) if len(columns) > 1 else columns[0]
        if self.decimal is None and cells.dtype == pl.String:
            self._settle(cells)
        if self.decimal == ",":
            self.tally.found["decimal"] = ","
        elif (
            self.decimal is None
            and (
                self.table.separator == ";"
                or re.search(r"\b\d\d\.\d\d\.\d{4}", " ".join(self.table.sample[0]))
            )
            and re.search(r"\.", "".join(self.table.cells(self.roles.values[0])))
        ):
            self.tally.note(
                "The point in numbers such as 1.234 was read as a decimal point (decimal under [source])."
            )
        value, bad = read_numbers(cells, self.decimal or ".", self.source.missing)
        unreadable = np.zeros(len(value), bool)
        unreadable[bad] = True
        if len(columns) > 1:
            value, unreadable = (each.reshape(len(columns), -1).T for each in (value, unreadable))
            if not self.roles.wide:  # a quote of 0 stands for none
                value, unreadable = (
                    np.where(value.all(axis=1), value.mean(axis=1), np.nan),
                    unreadable.any(axis=1),
                )
        scale = self.source.scale
        if scale != 1:  # dividing by 10,000 gives 167.41, and multiplying by 0.0001 does not
            value = (
                value / round(1 / scale)
                if abs(scale) < 1 and 1 / round(1 / scale) == scale
                else value * scale
            )
        return value.ravel(), unreadable.ravel()
