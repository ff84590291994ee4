"""Covariates, matched to the curves' periods and series and to the periods that follow."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .... import InputError
from ....ops.types import Array
from ...config.words import counted, label, some_names
from ...panel.observed import Observed, stretched, time_slabs
from ...panel.source import fetch


@dataclass(frozen=True, eq=False)
class Covariates:
    source: Observed
    time: Array  # the periods that are learnt from, and then those that follow
    numbers: Array  # their positions, by which arrays without labels are read
    lengths: Array
    points: int

    @cached_property
    def places(self) -> dict[str, tuple[Array, Array]]:
        """Each covariate's rows for the periods, and its columns for the series; -1 where it has none."""
        found, series = {}, self.source.series
        for name, array in self.source.covariates.items():
            periods, count, points = array.shape
            rows = np.where(self.numbers < periods, self.numbers, -1)
            rows = (
                array.get_index("time").get_indexer(pd.Index(self.time)) if "time" in array.indexes else rows
            )
            columns = np.zeros(len(series), int) if count == 1 else np.arange(count)
            if "series" in array.indexes and count > 1:
                columns = array.get_index("series").get_indexer(pd.Index(series))
            fits = len(columns) == len(series) and points in (1, self.points)
            if not fits or rows.max() < 0 or columns.max() < 0 or (np.diff(rows[rows >= 0]) <= 0).any():
                raise InputError(
                    f'The covariate "{name}" does not match the curves. Give (time, series, point) in order '
                    f"of time, labelled as they are, with {self.points} points or one."
                )
            found[name] = rows, columns
        return found

    def read(self, periods: Array) -> Array:
        """(period, covariate, point, series), NaN where a value is missing."""
        values = np.full((len(periods), len(self.places), self.points, len(self.source.series)), np.nan)
        for index, (name, (rows, columns)) in enumerate(self.places.items()):
            if (held := rows[periods] >= 0).any():
                array = self.source.covariates[name]
                block = fetch(array.data, rows[periods][held], np.arange(array.shape[1]))[:, columns].mT
                if np.isinf(block).any():
                    raise InputError(
                        f'The covariate "{name}" has an infinite value. Mend it, or make it NaN.'
                    )
                values[held, index] = np.where(columns >= 0, block, np.nan)
        for index, length in enumerate(self.lengths[periods].tolist()):
            if length < self.points:
                values[index] = values[index][:, stretched(length, self.points)]
        return values

    def in_turn(self, stop: int) -> Iterator[Array]:
        for slab in time_slabs(self.source, np.arange(stop), self.points * max(1, len(self.places)), 8):
            yield from self.read(slab)

    def reach(self, first: int) -> tuple[int, str]:
        """How many periods from `first` on have every covariate, and what the next one lacks."""
        for period in range(first, len(self.time)):
            bare = np.isnan(self.read(np.array([period]))[0]).all(axis=(1, 2))
            if bare.any():
                names = " and ".join(
                    f'"{name}"' for name, lacks in zip(self.places, bare, strict=True) if lacks
                )
                return period - first, f"{label(self.time[period])} has no value of the covariate {names}."
        return len(
            self.time
        ) - first, f"The covariates are read for {len(self.time) - first:,} periods ahead."

    def holes(self, missing: Array, first: int) -> Iterator[str]:
        """From the (period, covariate, series) counts of values missing, from period `first` on."""
        for name, counts in zip(self.places, missing.swapaxes(0, 1), strict=True):
            if counts.any():
                periods = some_names(map(label, self.time[first + np.flatnonzero(counts.any(axis=1))]))
                yield (
                    f'The covariate "{name}" lacks {counted(int(counts.sum()), "value")} on {periods}, for '
                    f"{some_names(self.source.series[counts.any(axis=0)])}. Each was taken as it last was."
                )
