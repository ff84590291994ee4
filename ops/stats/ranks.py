"""Rank selectors that look at eigenvalues alone."""

from typing import Literal

import numpy as np

from ..types import Array


def eigenvalue_ratios(eigenvalues: Array, most: int, ridge: float = 0.0) -> Array:
    """(λ_{j+1} + ridge) / (λ_j + ridge) for j = 1 … most; the rank is the j of the smallest.

    Eigenvalues lost in rounding count as equal, so the ratios among them are 1.
    """
    values = np.maximum(eigenvalues[: most + 1], 1e-13 * eigenvalues[0] + 1e-300) + ridge
    return values[1:] / values[:-1]


def ratio_rank(ratios: Array) -> int:
    """Lam and Yao's rule; with a single eigenvalue there is no ratio, and one factor."""
    return int(ratios.argmin()) + 1 if len(ratios) else 1


def searched_ratios(eigenvalues: Array, possible: int, periods: int, ridge: float | Literal["auto"]) -> Array:
    """The ratios that Guo et al. search (eqs. 7 and 17), for a matrix whose shape allows rank `possible`.

    Without a ridge the last quarter is left out, where eigenvalues fall to zero. The automatic ridge λ₁/n
    meets the conditions of their theorem 3 for strong factors.
    """
    ridge = float(eigenvalues[0] / periods if ridge == "auto" else ridge)
    return eigenvalue_ratios(eigenvalues, possible - 1 if ridge else 3 * possible // 4, ridge)
