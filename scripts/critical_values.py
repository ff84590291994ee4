"""Simulate ops/stats/trend_quantiles.csv: the null distributions of the tests for 1 to 20 stochastic trends.

The variance ratio tends to tr((∫VV')⁻¹ ∫WW'), and the CKP statistic to the least eigenvalue of ∫WW', where
W is a Brownian motion less its deterministic terms and V its integral (Nielsen, Seo and Seong, eq. 3.21).
Gaussian random walks stand in for W. It takes about two minutes on one core.
"""

import argparse
from pathlib import Path

import numpy as np

from curvepanel.ops.stats.trend_tables import MOST_TRENDS, TABLE
from curvepanel.ops.types import Array

TAIL = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4]
PROBABILITIES = [*TAIL, 0.5, *(1 - each for each in TAIL[::-1])]
TERMS = ("none", "intercept", "trend")
BATCH = 20


def draw(rng: np.random.Generator, length: int) -> Array:
    """(family, deterministic term, null, draw) statistics. The null of s trends takes the first s walks."""
    walks = rng.standard_normal((BATCH, MOST_TRENDS, length)).cumsum(axis=2)
    frame = np.linalg.qr(np.vander(np.arange(length), 2, increasing=True))[0]
    found = np.empty((2, len(TERMS), MOST_TRENDS, BATCH))
    for count in range(len(TERMS)):
        left = walks - walks @ frame[:, :count] @ frame[:, :count].T
        sums = left.cumsum(axis=2)
        covariance = left @ left.mT / length**2
        whiten = np.linalg.inv(np.linalg.cholesky(sums @ sums.mT / length**4))
        found[0, count] = np.vecdot(whiten @ covariance, whiten).cumsum(axis=1).T
        found[1, count] = [np.linalg.eigvalsh(covariance[:, :s, :s])[:, 0] for s in range(1, MOST_TRENDS + 1)]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50_000)
    parser.add_argument("--length", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "ops" / "stats" / TABLE)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    draws = np.concatenate([draw(rng, arguments.length) for _ in range(0, arguments.draws, BATCH)], axis=-1)
    quantiles = np.quantile(draws, PROBABILITIES, axis=-1)
    lines = [",".join(["family,deterministic,trends", *(f"{each:g}" for each in PROBABILITIES)])]
    for family, term, null in np.ndindex(quantiles.shape[1:]):
        place = f"{('variance-ratio', 'ckp')[family]},{TERMS[term]},{null + 1}"
        lines.append(",".join([place, *(f"{each:.6g}" for each in quantiles[:, family, term, null])]))
    arguments.output.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
