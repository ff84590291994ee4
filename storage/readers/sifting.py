"""Which rows of a batch count."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .faults import Faults
from .stamps import NAT
from .table import Batch, as_text


def sift(
    batch: Batch,
    faults: Faults,
    time: NDArray[Any],
    skipped: NDArray[Any],
    value: NDArray[Any],
    unreadable: NDArray[Any],
    lacking: dict[str, Any],
    wanted: NDArray[Any],
) -> NDArray[Any]:
    """The mask of the rows that count. Every other row is tallied under one reason."""
    roles, tally, cells = faults.roles, faults.tally, faults.cells
    keep, valued = (time != NAT) | skipped, np.isfinite(value)
    timed: Any = keep.reshape(-1, cells).any(axis=1)
    last_good = int(batch.lines[int(np.flatnonzero(timed)[-1])]) if timed.any() else 0
    faults.timeless(batch, np.flatnonzero(~timed), valued.reshape(-1, cells)[~timed].any(axis=1), last_good)

    def text(columns: list[int], row: int, column: int) -> str:
        chosen = [columns[column]] if len(columns) == cells else columns
        return " ".join(as_text(batch.frame[str(each)][row : row + 1])[0] or "" for each in chosen).strip()

    def take(mask: Any) -> NDArray[Any]:
        at = np.flatnonzero(keep & mask)
        keep[at] = False
        return at

    if cells > 1:  # a header that makes no date with this row, such as day 31 in April
        undated = np.repeat(timed, cells) & ~keep
        tally.count("with no value", (undated & ~valued).sum())
        faults.cells_at(
            batch, np.flatnonzero(undated & valued), "time", lambda _, column: roles.labels[column]
        )
    tally.count("left out by keep or drop", len(take(~wanted)))
    tally.count("in an hour that a clock change skips", len(take(skipped)))
    faults.cells_at(batch, take(unreadable), "number", partial(text, roles.values))
    tally.count("with no value", len(take(~valued)))
    faults.cells_at(batch, take(lacking["series"]), "series", lambda *_: "")
    faults.cells_at(batch, take(lacking["point"]), "point", lambda row, _: text([roles.point or 0], row, 0))
    return keep
