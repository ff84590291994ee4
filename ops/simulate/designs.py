"""The papers' simulation designs. Each gives (time, series, basis) coefficients and what was planted."""

from functools import cache, lru_cache

import numpy as np
import scipy  # scipy.signal takes a second to load, and does so on first use
from scipy.linalg import toeplitz

from ..curves.bases import Basis, design, quadrature
from ..stats.dynamics import iterate
from ..types import Array

GUO_BASIS, OTTO_BASIS, NIELSEN_BASIS = (Basis("fourier", size) for size in (50, 20, 41))
NOISY_FUNCTIONS, SPARSE_SHARE = 20, 0.8
POLYNOMIALS, SMOOTHEST = 21, 8
SINES = 200  # terms of a Brownian bridge's expansion
# Otto and Salish's table 1: which Fourier functions load, counted from 1, and the VAR's A_1, A_2, ….
DESIGNS = {
    "M1": ([1], [[[0.4]], [[0.4]]]),
    "M2": ([2], [[[0.4]], [[0.4]]]),
    "M3": ([4], [[[0.4]], [[0.4]]]),
    "M4": ([2, 3], [[[0.6, -0.2], [0, 0.2]], [[-0.25, -0.1], [0, -0.1]], [[0.6, -0.25], [0, 0.85]]]),
    "M5": ([3, 4, 5], [[[-0.05, -0.23, 0.76], [0.8, -0.05, 0.04], [0.04, 0.76, 0.23]]]),
}


def guo(
    periods: int,
    series: int,
    rank: int,
    scenario: int,
    strength: float,
    weakness: float,
    sparse: str | None,
    seed: int,
) -> tuple[Array, Array, Array]:
    """Section 5 of Guo, Qiao, Wang and Wang: (series, factor) loadings and (time, factor, basis) factors."""
    random, size, burn_in = np.random.default_rng(seed), GUO_BASIS.size, 500
    loadings = random.uniform(-1, 1, (series, rank)) * np.sqrt(3) * series ** (-weakness / 2)
    if sparse:
        places = np.tile(np.arange(series)[:, None], 1 if sparse == "row" else rank)
        loadings = np.where(random.permuted(places, axis=0) < loaded_series(series), loadings, 0)
    dynamics = toeplitz(0.45 ** np.arange(1, rank + 1))
    shocks = random.normal(size=(burn_in + periods, rank, size)) * np.arange(1, size + 1) ** -0.75
    for period in range(1, len(shocks)):
        shocks[period] += dynamics @ shocks[period - 1]
    factors = shocks[burn_in:] * (1 if scenario == 3 else strength)
    if scenario == 3:
        white = strength * random.normal(size=(periods, 1, size)) * (np.arange(size) < 4)
        loadings, factors = np.hstack([loadings, np.ones((series, 1))]), np.hstack([factors, white])
    coefficients, noise = loadings @ factors, random.normal(size=(periods, series, NOISY_FUNCTIONS))
    if scenario >= 4:
        noise[0] /= np.sqrt(0.75)
        noise = _autoregress(noise, 0.5)
    if scenario == 5:
        noise = toeplitz(0.5 ** np.arange(series)) @ noise
    noise *= 0.5 ** np.arange(2, NOISY_FUNCTIONS + 2)
    if scenario == 2:
        noise *= random.integers(1, 11, (series, 1)) / 5
    coefficients[:, :, :NOISY_FUNCTIONS] += noise
    return coefficients, loadings, factors


def loaded_series(series: int) -> int:
    """How many entries of each of Guo et al.'s sparse loadings are not zero."""
    return series - int(SPARSE_SHARE * series)


def otto_salish(periods: int, series: int, name: str, burn_in: int, seed: int) -> tuple[Array, ...]:
    """Their section 4: (series, basis, factor) loadings, (time, series, factor) factors and the VAR."""
    loaded, transition = np.array(DESIGNS[name][0]) - 1, np.array(DESIGNS[name][1])
    random, size = np.random.default_rng(seed), OTTO_BASIS.size
    spread = np.arange(1, size + 1) ** -0.5
    coefficients = random.normal(size=(periods, series, size)) * spread
    shocks = random.normal(size=(series, burn_in + periods, len(loaded))) * spread[loaded]
    paths = iterate(transition, np.zeros(transition.shape[:2]), burn_in + periods, shocks)
    coefficients[..., loaded] = factors = paths[:, burn_in:].swapaxes(0, 1)
    return coefficients, np.tile(np.eye(size)[:, loaded], (series, 1, 1)), factors, transition


def nielsen_seo_seong(
    periods: int, series: int, trends: int, theta: float, permute: bool, seed: int
) -> tuple[Array, Array]:
    """Their eq. 4.5: (series, basis, trend) directions of the unit roots."""
    random, (polynomials, bridge) = np.random.default_rng(seed), _coordinates()
    slopes = theta ** np.maximum(0, np.arange(1, POLYNOMIALS + 1) - trends)
    curves = np.empty((periods, series, NIELSEN_BASIS.size))
    loadings = np.empty((series, NIELSEN_BASIS.size, trends))
    for each in range(series):
        groups = np.split(np.arange(POLYNOMIALS), [SMOOTHEST])
        order = np.concatenate([random.permutation(group) if permute else group for group in groups])
        shocks = random.normal(size=(periods, len(bridge))) @ bridge
        along, smoothed = shocks[:, order], shocks[:, POLYNOMIALS:]
        carried = np.column_stack(
            [scipy.signal.lfilter([0, s], [1, -s], x) for s, x in zip(slopes, along.T, strict=True)]
        )
        # The mean is added outside the recursion, where it would become a drift along each trend.
        curves[:, each] = smoothed + (carried + random.normal(size=POLYNOMIALS)) @ polynomials[order]
        loadings[each] = polynomials[order[:trends]].T
    return curves, loadings


@cache
def _coordinates() -> tuple[Array, Array]:
    """The polynomials in the Fourier basis, and an R for which `normal draws @ R` are a Brownian bridge's
    inner products with the polynomials and then with the Fourier functions.
    """
    nodes, weights = quadrature(NIELSEN_BASIS, 24)
    degrees, speeds = np.arange(POLYNOMIALS), np.pi * np.arange(1, SINES + 1)
    polynomials = np.polynomial.legendre.legvander(2 * nodes - 1, POLYNOMIALS - 1) * np.sqrt(2 * degrees + 1)
    fourier, sines = design(NIELSEN_BASIS, nodes), np.sqrt(2) * np.sin(np.outer(nodes, speeds)) / speeds
    bridge = (sines.T * weights) @ np.hstack([polynomials, fourier])
    return (polynomials.T * weights) @ fourier, np.asarray(np.linalg.qr(bridge, mode="r"))


def gao_tsay(periods: int, mixing: Array, trends: int, slopes: Array, seed: int) -> tuple[Array, Array]:
    """Their section 4.1, for a `gao_tsay_design`: the (time, ·) trends, factors and noises."""
    shocks = np.random.default_rng([1, seed]).normal(size=(200 + periods, len(mixing)))
    for column, slope in enumerate(slopes, trends):
        shocks[:, column] = _autoregress(shocks[:, column], slope)
    latent = shocks[-periods:]
    latent[:, :trends] = latent[:, :trends].cumsum(axis=0)
    return (latent @ mixing.T)[..., None], latent


@lru_cache(maxsize=1)
def gao_tsay_design(
    series: int, trends: int, rank: int, prominent: int | None, delta: float, seed: int
) -> tuple[Array, Array]:
    """[A₁, A₂U₂₂], and the diagonal of Φ. A is drawn as in example 2: the estimates only rotate with it."""
    random = np.random.default_rng([0, seed])
    frame = np.linalg.svd(random.uniform(-2, 2, (series, series)))[0]
    inner = random.uniform(-1, 1, (series - trends, series - trends))
    if prominent is None:
        inner[:, rank:] /= np.sqrt(series)
    else:
        # Only A₁ is scaled: U₂₂ has the strength of assumption 4 already, and A₂ would double it.
        frame[:, :trends] *= series ** ((1 - delta) / 2)
        inner[:, : rank + prominent] /= series ** (delta / 2)
        inner[:, rank + prominent :] /= series
    return np.hstack([frame[:, :trends], frame[:, trends:] @ inner]), random.uniform(0.5, 0.9, rank)


def _autoregress(shocks: Array, slope: float) -> Array:
    return np.asarray(scipy.signal.lfilter([1], [1, -slope], shocks, axis=0))
