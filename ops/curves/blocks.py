"""From a block of observations to curves: which can be fitted, and how well they were."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..types import Array
from .bases import Basis
from .gaps import carry_forward
from .smoothing import Fit, fit_complete, fit_with_gaps, make_smoother

# A curve's status is its index here. Stores hold these numbers: only append.
STATUSES = ("ok", "no data", "too few points", "gap at an end", "undetermined")
OK, NO_DATA, TOO_FEW, END_GAP, UNDETERMINED = range(len(STATUSES))
FEWEST_POINTS = 4
BATCH_VALUES = 2**18  # small enough to stay in cache over the few passes of a fit


@dataclass(frozen=True)
class Recipe:
    basis: Basis
    penalty: float | None  # None: by GCV
    carry: bool = False
    min_coverage: float = 0.1
    max_end_gap: float = 0.1


class Smoothed(NamedTuple):
    coefficients: Array  # (curve, basis)
    points: Array  # (curve,) how many were observed
    error: Array
    penalty: Array
    status: Array


def unfitted(shape: tuple[int, ...], size: int) -> Smoothed:
    """Curves with no data."""
    return Smoothed(
        np.full((*shape, size), np.nan),
        np.zeros(shape, np.int32),
        np.full(shape, np.nan),
        np.full(shape, np.nan),
        np.full(shape, NO_DATA, np.int8),
    )


def screen(seen: Array, points: Array, recipe: Recipe) -> tuple[Array, Array]:
    """The count and status of each curve, from its (curve, point) mask."""
    count = np.count_nonzero(seen, axis=1)
    end_gap = np.maximum(points[seen.argmax(axis=1)], points[-1] - points[::-1][seen[:, ::-1].argmax(axis=1)])
    fewest = max(recipe.min_coverage * len(points), min(FEWEST_POINTS, len(points) - 1, recipe.basis.size))
    reasons = [count == 0, count < fewest, end_gap > recipe.max_end_gap + 1e-12]
    return count, np.select(reasons, [NO_DATA, TOO_FEW, END_GAP], OK)


def smooth_curves(values: Array, points: Array, recipe: Recipe) -> Smoothed:
    """Smooth (curve, point) values seen at `points` of [0, 1]. Each curve depends on its own values alone."""
    out = unfitted((len(values),), recipe.basis.size)
    if len(points) == 1 and recipe.basis.size > 1:
        out.points[:] = ~np.isnan(values[:, 0])
        out.status[out.points > 0] = TOO_FEW
        return out
    smoother = make_smoother(recipe.basis, tuple(points.tolist()))

    def keep(rows: slice | Array, fit: Fit) -> None:
        out.coefficients[rows], out.error[rows], out.penalty[rows] = fit

    batch = max(16, BATCH_VALUES // len(points))
    out.points[:], out.status[:] = len(points), OK
    for start in range(0, len(values), batch):
        rows = slice(start, start + batch)
        # Trying the cheap fit first finds the holes for free; the first curves say if that is worth it.
        if not np.isnan(values[start : start + 8].sum(axis=1)).all():
            keep(rows, fit_complete(smoother, values[rows], recipe.penalty))
    left = np.flatnonzero(np.isnan(out.error))
    for start in range(0, len(left), batch):
        rows = left[start : start + batch]
        part = values[rows]
        out.points[rows], out.status[rows] = screen(~np.isnan(part), points, recipe)
        if recipe.carry:
            part = carry_forward(part)
        usable = out.status[rows] == OK
        whole = ~np.isnan(part[:, 0]) if recipe.carry else out.points[rows] == len(points)
        for chosen, fit in ((usable & whole, fit_complete), (usable & ~whole, fit_with_gaps)):
            if chosen.any():
                keep(rows[chosen], fit(smoother, part if chosen.all() else part[chosen], recipe.penalty))
    out.status[(out.status == OK) & np.isnan(out.coefficients[:, 0])] = UNDETERMINED
    out.error[out.status != OK] = out.penalty[out.status != OK] = np.nan
    return out
