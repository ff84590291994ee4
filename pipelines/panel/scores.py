"""The stacked curves X of a panel in few coordinates, and the way back to curves.

The stacked methods use X only through inner products, so running them on its principal scores is exact.
"""

from dataclasses import dataclass

import numpy as np

from ... import InputError
from ...ops.linalg.eigen import loading_signs, root_of, significant_pairs, signs
from ...ops.types import Array
from .cache import Operator
from .reductions import (
    autocovariance_of,
    combine_periods,
    gram_of,
    inner_products,
    require_room,
    sum_of_squares,
)
from .usable import Panel

SCORES = Operator[tuple[int, tuple[Array, Array, Array | None]]]("scores")  # with the count asked for


@dataclass(frozen=True, eq=False)
class Scores:
    """Z = XV for orthonormal principal directions V. Shared by models: do not overwrite the arrays."""

    panel: Panel
    values: Array  # (time, component): Z, centred, the largest component first
    squares: Array  # (component,): the diagonal of Z'Z
    axes: Array | None  # (series · basis, component): V, held only for a tall panel

    def lift(self, directions: Array) -> tuple[Array, Array]:
        """The curves V·a for (component, direction) columns a, and the ±1 that each was multiplied by.

        The curves are (series, basis, direction), and their largest coordinate is positive. Multiply the
        matching factors by the signs too. Each call reads a wide panel once: lift all directions together.
        """
        if not directions.shape[1]:
            return np.zeros((*self.panel.shape[1:], 0)), np.ones(0)
        if self.axes is None:
            curves = combine_periods(self.panel, self.values @ (directions / self.squares[:, None]))
        else:
            curves = self.axes @ directions
        curves = curves.reshape(-1, directions.shape[1])
        flips = loading_signs(curves, self.values @ directions)
        curves *= flips
        return curves.reshape(*self.panel.shape[1:], -1), flips


def principal_scores(panel: Panel, count: int | None = None) -> Scores:
    """The leading `count` principal scores, or all. There are fewer where the curves span fewer dimensions.

    They come from the Gram matrix, or for a tall panel from the covariance, and are the same either way.
    """
    periods, series, size = panel.shape
    count = min(count or periods, periods, series * size)
    find = _by_covariance if panel.tall else _by_gram
    _, (values, squares, axes) = panel.source.cache.fetch(
        panel.key(SCORES), lambda: (count, find(panel, count)), lambda held: held[0] >= count
    )
    return Scores(panel, values[:, :count], squares[:count], None if axes is None else axes[:, :count])


def require_variation(total: float) -> None:
    """Refuse curves whose sum of squares about their mean is `total`, if that is nothing."""
    if not total > 0:
        raise InputError(
            "The curves are the same in every period, so there is nothing to fit. Check the data."
        )


def _by_gram(panel: Panel, count: int) -> tuple[Array, Array, None]:
    require_variation(sum_of_squares(panel))
    squares, vectors = significant_pairs(gram_of(panel), count)
    return root_of(squares, vectors), squares, None


def _by_covariance(panel: Panel, count: int) -> tuple[Array, Array, Array]:
    periods, series, size = panel.shape
    require_room(panel, "The principal scores", periods * count, 2)
    require_variation(sum_of_squares(panel))
    variances, axes = significant_pairs(autocovariance_of(panel, 0)[0], count)
    values = inner_products(panel, axes.reshape(series, size, -1))
    flips = signs(values)
    values *= flips
    return values, variances * periods, axes * flips
