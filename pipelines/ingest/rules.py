"""Dated symbols and splits. They are applied as pieces are merged, so a change to them needs no raw file."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from ...ops.types import Array
from ...storage.readers.adjustments import read_adjustments, read_symbols
from ...storage.readers.stamps import localize
from ...storage.store.ledger import FACTORS, read_table
from ...storage.store.pieces import FIRST, LAST, NAMES, read_pieces, shared_text
from ...storage.store.placed import Placed, used_labels
from ...storage.store.repository import Snapshot
from ..calendar.periods import locate
from ..config.fields import Measure
from ..config.grid import DAY, Grid

PIECES_AT_ONCE = 1000  # whose names are looked up


@dataclass(frozen=True, eq=False)
class Rules:
    """One field's, as its ledger keeps them."""

    symbols: pl.DataFrame
    factors: pl.DataFrame  # by series
    applied: pl.DataFrame  # by name: the factors that the pieces of format 1 hold already

    @cached_property
    def ranges(self) -> dict[str, list[tuple[str, int, int]]]:
        """For each name, its series with the first and last label of a period that is in them."""
        ranges: dict[str, list[tuple[str, int, int]]] = {}
        for name, series, start, end in self.symbols.iter_rows():
            ranges.setdefault(name, []).append((series, start, end + DAY - 1))
        return ranges

    def series_of(self, name: str, periods: Array) -> Array:
        series = np.full(len(periods), name, object)
        for other, first, last in self.ranges.get(name, ()):
            series[(periods >= first) & (periods <= last)] = other
        return series

    def renamed(self, piece: Placed) -> Placed:
        """The piece with series in place of its names."""
        if not self.ranges or self.ranges.keys().isdisjoint(piece.names):
            return piece
        listed = [at for at, name in enumerate(piece.names) if name in self.ranges]
        places = {name: at for at, name in enumerate(piece.names)}
        index = np.arange(len(places)).repeat(len(piece.periods)).reshape(len(places), -1)
        for at in listed:
            index[at] = [
                places.setdefault(each, len(places))
                for each in self.series_of(piece.names[at], piece.periods)
            ]
        names, series = used_labels(np.array(list(places), object), index[piece.series, piece.period])
        return piece._replace(names=names, series=series)

    def within(self, series: Collection[str]) -> "Rules":
        """With only the factors that these series need, for a task."""
        return Rules(self.symbols, self.factors.filter(pl.col("name").is_in(list(series))), self.applied)

    def differing(self, other: "Rules") -> set[str]:
        """The series that may come out differently under the other rules."""
        symbols, factors = (
            set(mine.iter_rows()) ^ set(theirs.iter_rows())
            for mine, theirs in ((self.symbols, other.symbols), (self.factors, other.factors))
        )
        return {name for row in symbols for name in row[:2]} | {row[0] for row in factors}


def stored_rules(view: Snapshot) -> Rules:
    return Rules(*(read_table(view, name) for name in ("symbols", "factors", "applied")))


def factors_for(unit: str | None, adjustments: pl.DataFrame) -> pl.DataFrame:
    """What a field's earlier values are multiplied by. A dividend leaves shares alone."""
    if unit is None:
        return FACTORS.to_frame()
    return adjustments.select("name", "date", factor=unit).filter(pl.col("factor") != 1).sort(pl.all())


def given_rules(measure: Measure, folder: Path, applied: pl.DataFrame) -> Rules:
    """A split is of the series that its name stood for on its date."""
    names = Rules(read_symbols(measure.source, folder), applied, applied)
    listed = read_adjustments(measure.source, folder)
    dated = listed["name", "date"].iter_rows()
    series = [
        names.series_of(name, np.array([date]))[0] if name in names.ranges else name for name, date in dated
    ]
    listed = listed.with_columns(name=pl.Series(series, dtype=pl.String)).unique()
    return Rules(names.symbols, factors_for(measure.unit, listed), applied)


def with_series(pieces: pl.DataFrame, view: Snapshot, rules: Rules) -> pl.DataFrame:
    """An index with `series`, a JSON list like `names`. A piece is read if a symbol changes within it."""
    if not rules.ranges or pieces.is_empty():
        return pieces.with_columns(series="names")
    parts = [_series_lists(part, view, rules) for part in pieces.iter_slices(PIECES_AT_ONCE)]
    return pieces.with_columns(series=shared_text(pl.concat(parts)))


def _series_lists(pieces: pl.DataFrame, view: Snapshot, rules: Rules) -> pl.Series:
    found = (
        pieces.select(name=NAMES, low=FIRST, high=LAST)
        .with_row_index("piece")
        .explode("name")
        .with_row_index("at")
    )
    start, end = pl.col("start"), pl.col("end") + DAY - 1
    met = found.join(rules.symbols, "name").filter(start <= pl.col("high"), end >= pl.col("low"))
    unsure = met.filter((start > pl.col("low")) | (end < pl.col("high")))["piece"].unique().sort()
    found = found.join(met["at", "series"].unique("at"), "at", "left", maintain_order="left")
    lists = (
        found.group_by("piece", maintain_order=True).agg(pl.coalesce("series", "name"))["series"].to_list()
    )
    for at, piece in zip(unsure, read_pieces(view, pieces[unsure]), strict=True):
        lists[at] = rules.renamed(piece).names.tolist()
    return shared_text(pl.Series([json.dumps(each) for each in lists]))


class Factors:
    """A table of factors, placed on a grid."""

    def __init__(self, table: pl.DataFrame, grid: Grid, periods: Array) -> None:
        """A day's period follows a date if its label does. A longer one is cut at the date's midnight."""
        dates = table["date"].to_numpy()
        period, point, offset = dates, np.zeros_like(dates), np.zeros_like(dates)
        if (
            len(dates)
            and not (grid.is_exchange or grid.period == "day")
            and (grid.period or (periods % DAY).any())
        ):
            zone = grid.zone()  # in a few zones the clocks change at midnight
            found = locate(grid, np.maximum(localize(dates, zone), localize(dates - 1, zone)))
            period, point, offset = found.periods[found.period], found.point, found.offset
        cuts = table.select("name", "factor", period=period, point=point, offset=offset)
        self.cuts = {
            name: own.drop("name").to_dict() for (name,), own in cuts.group_by("name", maintain_order=True)
        }

    def of(self, piece: Placed) -> Array | float:
        """For each row, the product of the factors of all later dates."""
        listed = [(at, self.cuts[name]) for at, name in enumerate(piece.names) if name in self.cuts]
        if not listed:
            return 1.0
        table, inner = np.ones((len(piece.names), len(piece.periods))), []
        for at, cuts in listed:
            factor, period, point, offset = (each.to_numpy() for each in cuts.values())
            table[at] = np.append(np.cumprod(factor[::-1])[::-1], 1)[
                np.searchsorted(period, piece.periods, "right")
            ]
            inner += [(at, period[k], point[k], offset[k], factor[k]) for k in np.flatnonzero(point | offset)]
        factors = table[piece.series, piece.period]
        for at, period, point, offset, factor in inner:
            earlier = (piece.point < point) | ((piece.point == point) & (np.abs(piece.offset) < offset))
            factors[earlier & (piece.series == at) & (piece.periods[piece.period] == period)] *= factor
        return factors
