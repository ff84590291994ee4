"""What is done to observations before they are smoothed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..types import Array


@dataclass(frozen=True)
class Transform:
    """A map of (curve, point) values, defined strictly between `low` and `high`. NaN stays NaN.

    The values of a `sample` are no points on a curve: the curve is their density.
    """

    apply: Callable[[Array], Array]
    undo: Callable[[Array], Array] | None
    low: float = -np.inf
    high: float = np.inf
    needs: str = "finite values"
    sample: bool = False


def cumulative_return(prices: Array) -> Array:
    """log P(u) − log P(0), where P(0) is each curve's first observed price."""
    first = np.isnan(prices).argmin(axis=-1, keepdims=True)
    return np.log(prices / np.take_along_axis(prices, first, axis=-1))


def log_returns(prices: Array) -> Array:
    """log P(u) − log P at the point before; NaN at the first point and beside a gap."""
    return np.diff(np.log(prices), axis=-1, prepend=np.nan)


def volatility(prices: Array) -> Array:
    """The absolute log return into each point."""
    return np.abs(log_returns(prices))


def _squared(roots: Array) -> Array:
    return np.square(np.maximum(roots, 0))


TRANSFORMS = {
    "none": Transform(np.asarray, np.asarray),
    "log": Transform(np.log, np.exp, low=0, needs="values above 0"),
    "log1p": Transform(np.log1p, np.expm1, low=-1, needs="values above -1"),
    "sqrt": Transform(np.sqrt, _squared, low=-1e-300, needs="values of 0 or more"),
    "logit": Transform(logit, expit, low=0, high=1, needs="values between 0 and 1"),
    "cumulative-return": Transform(cumulative_return, None, low=0, needs="prices above 0"),
    "density": Transform(np.asarray, None, sample=True),
    "return-density": Transform(log_returns, None, low=0, needs="prices above 0", sample=True),
}
