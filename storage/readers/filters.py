"""Rows left out on purpose: by `keep` and `drop`, and as isolated bad ticks."""

import operator
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .lookup import Chooser
from .rows import Rows, Tally, index_names
from .source import Cell, Source
from .table import as_text, by_value

_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"
_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


class Filter(NamedTuple):
    column: int
    patterns: list[Cell]
    keep: bool


def find_filters(find: Chooser, source: Source) -> list[Filter]:
    return [
        Filter(find.one(name, key), patterns if isinstance(patterns, list) else [patterns], key == "keep")
        for key, rules in (("keep", source.keep), ("drop", source.drop))
        for name, patterns in rules.items()
    ]


def _matches(patterns: list[Cell], cell: str) -> bool:
    cell = cell.strip()
    number = float(cell) if re.fullmatch(_NUMBER, cell) else np.nan

    def fits(pattern: Cell) -> bool:
        if not isinstance(pattern, str):
            return number == pattern or cell.lower() == str(pattern).lower()
        if found := re.fullmatch(rf"([<>]=?)\s*({_NUMBER})", pattern):
            return _COMPARISONS[found[1]](number, float(found[2]))
        return cell == pattern or fnmatchcase(cell, pattern)

    return any(map(fits, patterns))


def passing(frame: pl.DataFrame, filters: list[Filter]) -> NDArray[Any]:
    mask = np.ones(len(frame), bool)
    for column, patterns, keep in filters:
        text = as_text(frame[str(column)]).fill_null("")
        mask &= by_value(text, partial(_matches, patterns), pl.Boolean).to_numpy() == keep
    return mask


def without_spikes(batches: Iterator[Rows], share: float, tally: Tally) -> Iterator[Rows]:
    """Leave out each value that is over `share` away from both its neighbours, while they agree within it.

    A series' last row in a batch waits for its neighbour in the next, so batches do not matter to a file
    that runs forwards or backwards in time.
    """
    held, rows, count = pl.DataFrame(), None, 0
    for rows in batches:
        extra = {name: each for name in ("point", "identity") if (each := getattr(rows, name)) is not None}
        names = pl.Series(rows.names, dtype=pl.String).gather(rows.series)
        frame = pl.DataFrame({"name": names, "time": rows.time, "value": rows.value} | extra)
        frame = frame.with_columns(row=pl.int_range(count, count + len(frame)), sent=False)
        count += len(frame)
        group = ["name", *(["point"] if "point" in extra else [])]
        frame = pl.concat([held, frame]) if len(held) else frame
        value, recency = pl.col("value"), pl.col("row").rank(descending=True).over(group)
        before, after = value.shift(1).over(group), value.shift(-1).over(group)

        def far(one: pl.Expr, other: pl.Expr) -> pl.Expr:
            return (one - other).abs() > share * other.abs()

        spike = (far(value, before) & far(value, after) & ~far(before, after)).fill_null(False)
        frame = frame.sort("time", "row").with_columns(spike=spike, recency=recency).sort("row")
        due = frame.filter(~pl.col("sent"), (pl.col("recency") > 1) | pl.col("spike"))
        tally.count("isolated bad ticks", int(due["spike"].sum()))
        held = frame.filter(pl.col("recency") <= 2).with_columns(
            sent=(pl.col("recency") > 1) | pl.col("spike")
        )
        held = held.drop("spike", "recency")
        yield _as_rows(due.filter(~pl.col("spike")), rows)
    if rows is not None:
        yield _as_rows(held.filter(~pl.col("sent")), rows)


def _as_rows(frame: pl.DataFrame, like: Rows) -> Rows:
    point, identity = (
        frame[name].to_numpy() if name in frame.columns else None for name in ("point", "identity")
    )
    time, value = frame["time"].to_numpy(), frame["value"].to_numpy()
    return Rows(*index_names(frame["name"]), time, value, point, identity, like.counted, like.dated)
