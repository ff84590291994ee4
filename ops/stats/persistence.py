"""Where trends may lie among many noisy dimensions, and how many there can be.

The leading principal components of the levels are picked for being slow, so that among many stationary series
some always pass for trends. Those of the differences are not (Bai and Ng, "A PANIC attack on unit roots and
cointegration").
"""

import numpy as np

from ..linalg.eigen import leading_vectors
from ..types import Array
from .diagnostics import LEADING, count_standing_out

LEAST_MEMORY = 0.3  # the autocorrelation below which a direction is mostly noise
MOST_JUDGED = 8  # trends: among more, the fastest are hard to tell from noise by this


def step_axes(left: Array, count: int) -> Array:
    """(d, count) orthonormal directions of (time, d) residuals, or as many as they span.

    First come the principal components that stand out from the rest, among which is a trend whose steps are
    small. Then come the principal components of the differences of what those leave.
    """
    squares, axes = leading_vectors(left, count + LEADING)
    axes = axes[:, : min(count, int(count_standing_out(squares)))]
    steps = np.diff(left - left @ axes @ axes.T, axis=0)
    more, others = leading_vectors(steps, count - axes.shape[1])
    return np.hstack([axes, others[:, more > 1e-20 * squares[:1].sum()]])


def reversion_speeds(scores: Array) -> Array:
    """The rising n(1 − ρ) of those combinations of (time, component) scores that are not mostly noise.

    ρ is the fall of the autocovariance from one lag to the next, which added noise does not bias.
    """
    periods, lag = len(scores), max(1, len(scores) // 100)
    unit = np.linalg.qr(scores)[0]
    near, far = (np.eye(unit.shape[1]) - _squares(unit[k:] - unit[:-k]) / 2 for k in (lag, 2 * lag))
    memory, axes = np.linalg.eigh(near)
    axes = axes[:, memory > LEAST_MEMORY] / np.sqrt(memory[memory > LEAST_MEMORY])
    return periods / lag * np.linalg.eigvalsh(axes.T @ (near - far) @ axes)


def most_trends(scores: Array, detrended: bool) -> int:
    """How many random walks there can be among (time, component) residuals, going by their speeds.

    The fastest combination of k walks has a speed below 10 + 11k in about 99 samples of 100, and below
    20 + 11k once a line is removed. Among more walks, the k-th slowest is slower still.
    """
    speeds = reversion_speeds(scores)
    counts = np.arange(1, len(speeds) + 1)
    most = int(np.logical_and.accumulate(speeds < (20 if detrended else 10) + 11 * counts).sum())
    return most if most < MOST_JUDGED else scores.shape[1]


def _squares(values: Array) -> Array:
    return values.T @ values
