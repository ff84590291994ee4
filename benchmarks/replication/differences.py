"""Variations that might explain where our figures differ from the papers'. None of them is in the library.

Both papers hold one draw of their design, so each row also gives the least and the most of ten such draws.
"""

from collections.abc import Iterator
from itertools import product
from typing import Literal

import numpy as np

import curvepanel as cp
from curvepanel.ops.linalg.eigen import eigenpairs
from curvepanel.ops.linalg.operators import lagged_products
from curvepanel.ops.simulate import designs
from curvepanel.pipelines.methods.lagged_factors.estimate import Settings, fit_factor_curves
from curvepanel.pipelines.panel.usable import as_panel

TITLE = "Where the figures differ"
DRAWS = range(10)
Row = tuple[str, str, float, float, float]
# Periods, series, trends, stationary factors and prominent noises; and how often the trends' count is right.
TRENDS = {(200, 20, 2, 2, None): 0.678, (300, 50, 4, 6, 2): 0.798, (300, 100, 4, 6, 2): 0.740}
DISTANCES = {"row": (3.86, 0.53), "column": (4.27, 0.83)}  # PCA at p = 100: the mean and the deviation
WEIGHTS: tuple[Literal["projected", "none"], ...] = ("projected", "none")


def spread(case: str, measure: str, printed: float, runs: np.ndarray) -> Row:
    """From (draw, replication) results."""
    means = runs.mean(axis=1)
    measure += f"; draws from {means.min():.3f} to {means.max():.3f}"
    return case, measure, printed, means.mean(), means.std(ddof=1) / np.sqrt(len(means))


def right_count(values: np.ndarray, trends: int) -> list[bool]:
    """By Gao and Tsay's eq. 2.14 with the lags 1, 4, …, 28, and with 0, 3, …, 27."""
    values = values - values.mean(axis=0)
    products = np.hstack(list(lagged_products(values, range(3))))
    leading = values @ eigenpairs(products @ products.T, trends + 1)[1]
    sums = np.abs(np.diagonal(lagged_products(leading, range(29)), axis1=1, axis2=2))
    passed = ((sums[first::3] / sums[0]).mean(axis=0) >= 0.3 for first in (1, 0))
    return [each[:-1].all() and not each[-1] for each in passed]


def gao_tsay(replications: int) -> Iterator[Row]:
    for (periods, series, trends, rank, prominent), printed in TRENDS.items():
        runs = np.empty((2, len(DRAWS), replications))
        for draw, run in product(DRAWS, range(replications)):
            mixing, slopes = designs.gao_tsay_design(series, trends, rank, prominent, 0.0, draw)
            curves = designs.gao_tsay(periods, mixing, trends, slopes, draw * replications + run)[0]
            runs[:, draw, run] = right_count(curves[..., 0], trends)
        for first, each in zip((1, 0), runs, strict=True):
            yield spread(f"Gao and Tsay, p = {series}, n = {periods}", f"lags from {first}", printed, each)


def guo(replications: int) -> Iterator[Row]:
    """The draw of the loadings and of Q is held, and the factors and the noise vary."""
    for (kind, (mean, deviation)), weight in product(DISTANCES.items(), WEIGHTS):
        held = [cp.simulate_functional_factors(sparse=kind, seed=draw).loadings.values for draw in DRAWS]
        runs = np.empty((len(DRAWS), max(2, replications // 10)))
        for run in range(runs.shape[1]):
            truth = cp.simulate_functional_factors(seed=len(DRAWS) + run)
            for draw, loadings in enumerate(held):
                curves = truth.coefficients + (loadings - truth.loadings.values) @ truth.factors.values
                values = cp.evaluate(curves, np.arange(20) / 20).values
                found = fit_factor_curves(as_panel(values), Settings(weight=weight, rank=4, seed=draw))
                runs[draw, run] = 100 * cp.subspace_distance(found.loadings, loadings)
        case, deviations = f"Guo et al., {kind}-sparse, weight {weight}", runs.std(axis=1, ddof=1)
        yield spread(case, "100 × distance", mean, runs)
        yield spread(case, "its deviation", deviation, deviations[:, None])


def rows(replications: int) -> Iterator[Row]:
    yield from gao_tsay(replications)
    yield from guo(replications)
