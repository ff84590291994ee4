"""Information criteria for the number of principal components of a panel. The least one is chosen.

`squares` are (panel, component) sums of squares, largest first, and `rest` is that of any not among them.
"""

import numpy as np

from ..types import Array

MOST = 20  # components tried, and at most half of those there are


def residual_variances(squares: Array, rest: Array, periods: int, dimensions: int) -> Array:
    """V(k) for k = 0, 1, …: the mean square left by k components."""
    left = np.column_stack([squares, rest])[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.maximum(left[:, : min(MOST, left.shape[1] // 2) + 1] / (periods * dimensions), 1e-300)


def bai_ng(squares: Array, rest: Array, periods: int, dimensions: int) -> Array:
    """IC_p2 of Bai and Ng, "Determining the number of factors in approximate factor models"."""
    variances = residual_variances(squares, rest, periods, dimensions)
    penalty = (1 / periods + 1 / dimensions) * np.log(min(periods, dimensions))
    return np.log(variances) + penalty * np.arange(variances.shape[1])


def bai(squares: Array, rest: Array, periods: int, dimensions: int) -> Array:
    """IPC_1 of Bai, "Estimating cross-section common stochastic trends in nonstationary panel data"."""
    variances = residual_variances(squares, rest, periods, dimensions)
    share = 1 / periods + 1 / dimensions
    penalty = variances[:, -1:] * periods / (4 * np.log(np.log(periods))) * share * -np.log(share)
    return variances + penalty * np.arange(variances.shape[1])
