"""One block of a panel, read, filled and centred."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...ops.curves.gaps import previous_index
from ...ops.linalg.completion import refill, slopes_on
from ...ops.types import Array
from .cache import Fill
from .source import fetch


class Moments(NamedTuple):
    reference: Array  # (series, basis): subtracted first, so that a high level costs no digits
    offset: Array  # (series, basis): the mean of what is left
    scale: Array  # (series,)
    slopes: Array | None = None  # (series, path, basis): of what is left, where paths fill the holes


@dataclass(frozen=True)
class Slab:
    """What a task needs to read one block by itself."""

    data: Any
    rows: Array
    columns: Array
    present: Array
    fill: Fill
    scaled: bool
    moments: Moments | None = None  # a slab of series finds its own
    anchors: Array | None = None  # for a slab of periods, the row that fills each series' leading holes
    paths: Array | None = None  # (time, path): a hole takes the series' regression on them, not its mean

    def filled(self) -> Array:
        """The curves as they are, with holes filled by the previous curve or else NaN."""
        block, present = fetch(self.data, self.rows, self.columns), self.present
        if present.all():
            return block
        if self.fill != "previous":
            block[~present] = np.nan
            return block
        if self.anchors is not None:
            for row in np.unique(self.anchors[~present[0]]):
                open_ = ~present[0] & (self.anchors == row)
                block[0, open_] = fetch(self.data, np.array([row]), self.columns[open_])[0]
            present = np.vstack([np.ones_like(present[:1]), present[1:]])
        rows, columns = np.nonzero(~present)
        block[rows, columns] = block[previous_index(present, 0)[rows, columns], columns]
        return block

    def centred(self) -> tuple[Array, Moments]:
        block, (periods, series) = self.filled(), self.present.shape
        holes = np.nonzero(~self.present) if self.fill != "previous" and self.paths is None else ((), ())
        count = np.maximum(1, periods - np.bincount(np.array(holes[1], int), minlength=series))
        if self.moments:
            reference, slopes = self.moments.reference, self.moments.slopes
        else:
            reference, slopes = np.nan_to_num(block[self.present.argmax(axis=0), np.arange(series)]), None
        block -= reference
        if self.paths is not None:
            paths = np.insert(self.paths[:periods], 0, 1, axis=1)
            slopes = slopes_on(paths, block, self.present) if slopes is None else slopes
            refill(block, self.present, paths, slopes)
        if self.moments:
            offset, scale = self.moments.offset, self.moments.scale
        else:
            block[holes] = 0
            offset, scale = block.sum(axis=0) / count[:, None], np.ones(series)
        block -= offset
        block[holes] = 0
        if self.scaled:
            scale = scale if self.moments else scale_of(np.einsum("tjb,tjb->j", block, block), count)
            block /= scale[:, None]
        if self.fill == "none":
            block[holes] = np.nan
        return block, Moments(reference, offset, scale, slopes)


def scale_of(squares: Array, count: Array) -> Array:
    return np.where(squares > 0, np.sqrt(squares / count), 1)


def joined(parts: Sequence[Moments]) -> Moments:
    """Of all the series, from those of their slabs."""
    fields: list[Any] = [
        None if each[0] is None else np.concatenate(each) for each in zip(*parts, strict=True)
    ]
    return Moments(*fields)
