"""What a factor model leaves of each series, in (time, series, basis) blocks that are zero at their holes.

Loadings are (series, factor) for (time, factor, basis) factor curves, or (series, basis, factor) for
(time, factor) scalars. `present` is (series, time).
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..linalg.operators import project, score, stacked
from ..types import Array

ROUNDING = 1e-18  # of a series' sum of squares: a smaller residual is not tested
BATCH_VALUES = 2**18
Test = Callable[[Array, Array], Array]  # p-values, from (series, time, basis) residuals and `present`


def p_values(
    block: Array, present: Array, loadings: Array | None = None, *, factors: Array, test: Test
) -> Array:
    """NaN where nothing is left. Without `loadings`, each series is regressed on the factors."""
    found = []
    for cut, part in _batches(block):
        squares = _squares(part)
        if loadings is None:
            part -= _regressed(part, present[cut], factors) * present[cut, :, None]
        elif loadings.ndim == 2:
            part -= (loadings[cut] @ factors).swapaxes(0, 1)
        else:
            part -= factors @ loadings[cut].mT
        testable = (_squares(part) > ROUNDING * squares) & (squares > 0)
        found.append(np.where(testable, test(part, present[cut]), np.nan))
    return np.concatenate(found)


def missed_factors(block: Array, present: Array, weights: Array, factors: Array) -> Array:
    """What the holes would add to the factors W'Y, if each held its series' regression on `factors`."""
    total = np.zeros_like(factors)
    for cut, part in _batches(block):
        if not present[cut].all():
            fills = _regressed(part, present[cut], factors) * ~present[cut, :, None]
            total += (project if weights.ndim == 2 else score)(fills.swapaxes(0, 1), weights[cut])
    return total


def _regressed(part: Array, present: Array, factors: Array) -> Array:
    """Fitted values for all periods, from least squares with a mean on those that are present."""
    curves, counts = np.atleast_3d(factors), present.sum(axis=1)[:, None, None]
    means = np.tensordot(present, curves, 1) / counts
    products = np.tensordot(present, curves @ curves.mT, 1) - counts * means @ means.mT
    inverse = np.linalg.pinv(products, rtol=1e-12, hermitian=True)
    if factors.ndim == 2:
        return (factors - means.mT) @ (inverse @ (factors.T @ part))
    by_factor = stacked(factors.swapaxes(0, 1))
    slopes = (stacked(part) @ by_factor.T)[:, None] @ inverse
    return (slopes[:, 0] @ by_factor).reshape(part.shape) - slopes @ means


def _batches(block: Array) -> Iterator[tuple[slice, Array]]:
    """A few series at a time, as (series, time, basis) copies."""
    step = max(1, BATCH_VALUES // block[:, 0].size)
    for start in range(0, block.shape[1], step):
        yield slice(start, start + step), block[:, start : start + step].transpose(1, 0, 2).copy()


def _squares(part: Array) -> Array:
    return np.vecdot(stacked(part), stacked(part))
