"""A market: series that move together within a period, and not from one period to the next."""

import numpy as np

from ..types import Array


def market(
    periods: int, series: int, size: int, strengths: list[float], spread: float, seed: int
) -> tuple[Array, Array, Array]:
    """(time, series, basis) coefficients, (series, factor) loadings and (time, factor, basis) factors.

    Noise and factors have the falling variances of a Brownian motion's components, and a norm of about 1
    before the `strengths`. The first factor's loadings are positive.
    """
    random, rank = np.random.default_rng(seed), len(strengths)
    falling = 1 / (np.arange(size) + 0.5)
    falling /= np.linalg.norm(falling)
    loadings = random.normal(size=(series, rank))
    loadings[:, :1] = random.uniform(0.5, 1.5, (series, 1))
    factors = random.normal(size=(periods, rank, size)) * falling * np.array(strengths)[:, None]
    sizes = np.exp(spread * random.normal(size=(series, 1)))
    noise = random.normal(size=(periods, series, size)) * falling
    return (loadings @ factors + noise) * sizes, loadings * sizes, factors
