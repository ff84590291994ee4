"""The out-of-core products of a panel. Each runs on whichever side is smaller."""

from functools import partial

import numpy as np

from ... import InputError
from ...ops.linalg import operators
from ...ops.methods.functional_factors import whiten
from ...ops.types import Array
from ..execution.memory import MB, SOLVER_COPIES
from .cache import Operator
from .patching import Gram, patched_gram
from .usable import Panel

GRAM = Operator[Gram]("gram")
AUTOCOVARIANCE = Operator[Array]("autocovariance")


def require_room(
    panel: Panel, what: str, entries: int, copies: int = SOLVER_COPIES, otherwise: str = ""
) -> None:
    """Refuse a matrix that the run's memory cannot hold `copies` times."""
    budget = panel.source.engine.budget
    if (least := budget.overhead + 8 * entries * copies) > budget.total:
        raise InputError(
            f"{what} of {panel.shape[0]:,} periods by {panel.shape[1]:,} series cannot be held in "
            f"{budget.total // MB:,}MB: the least that would work is --memory {least // MB + 1}MB.{otherwise}"
        )


def gram_of(panel: Panel) -> Array:
    """(time, time) inner products of the stacked curves. Shared: do not overwrite it."""

    def compute() -> Gram:
        require_room(panel, "The Gram matrix", entries := panel.shape[0] ** 2)
        return patched_gram(panel) or Gram(panel.sum_series("Gram matrix", operators.gram, entries=entries))

    return panel.source.cache.fetch(panel.key(GRAM), compute).values


def autocovariance_of(panel: Panel, lags: int) -> Array:
    """(lag, d, d) means of x_t x'_{t-k} for k = 0 … lags, over n − k periods; d = series · basis."""
    periods, series, size = panel.shape

    def compute() -> Array:
        require_room(panel, "The autocovariance", entries := (lags + 1) * (series * size) ** 2)
        kernel = partial(operators.autocovariance_sums, lags=lags)
        sums = panel.sum_time("autocovariance", kernel, lags, entries=entries)
        return sums / (periods - np.arange(lags + 1))[:, None, None]

    held = panel.source.cache.fetch(panel.key(AUTOCOVARIANCE), compute, lambda held: len(held) > lags)
    return held[: lags + 1]


def sum_of_squares(panel: Panel) -> float:
    """Of the centred curves."""
    if panel.tall:
        return panel.shape[0] * float(np.trace(autocovariance_of(panel, 0)[0]))
    return float(np.trace(gram_of(panel)))


def scores_and_norms(panel: Panel, directions: Array) -> tuple[Array, Array]:
    """A tall panel's (time, direction) scores on (d, direction) vectors, and its (time,) squared norms."""
    parts = panel.map_time("scoring", partial(operators.scores_and_norms, directions=directions))
    scores, norms = map(np.concatenate, zip(*parts, strict=True))
    return scores, norms


def combine_series(panel: Panel, weights: Array) -> Array:
    """(time, direction, basis): the curves combined by (series, direction) weights."""
    if panel.tall:
        return np.concatenate(panel.map_time("projecting", partial(operators.project, directions=weights)))
    return panel.sum_series("projecting", operators.project, weights)


def combine_periods(panel: Panel, weights: Array) -> Array:
    """(series, basis, direction): the curves combined by (time, direction) weights, X'w."""
    if panel.tall:
        return np.sum(panel.map_time("lifting", operators.lift, weights), axis=0)
    return np.concatenate(panel.map_series("lifting", partial(operators.lift, weights=weights)))


def inner_products(panel: Panel, directions: Array) -> Array:
    """(time, direction) inner products of the stacked curves with (series, basis, direction) ones, Xv."""
    if panel.tall:
        return np.concatenate(panel.map_time("scoring", partial(operators.score, directions=directions)))
    return panel.sum_series("scoring", operators.score, directions)


def whitened_projection(panel: Panel, projection: Array) -> Array:
    """The (time, q·B) matrix Z for which the weighted Gram matrix is ZZ'."""
    return whiten(combine_series(panel, projection), panel.source.basis)
