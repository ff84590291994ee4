"""Otto and Salish's table 2: how often BIC and HQC choose the wrong rank and order."""

from collections.abc import Iterator

import numpy as np

import curvepanel as cp

TITLE = "Otto and Salish, table 2"
MEASURES = ("error of χ", "wrong rank, BIC", "wrong rank, HQC", "wrong order, BIC", "wrong order, HQC")
PRINTED = {
    ("M1", 100): (0.10, 0.00, 0.00, 0.64, 0.39),
    ("M1", 200): (0.04, 0.00, 0.00, 0.13, 0.03),
    ("M1", 500): (0.01, 0.00, 0.00, 0.00, 0.00),
    ("M2", 100): (0.18, 0.01, 0.03, 0.96, 0.84),
    ("M2", 200): (0.06, 0.00, 0.01, 0.72, 0.32),
    ("M2", 500): (0.02, 0.00, 0.00, 0.02, 0.00),
    ("M3", 100): (0.39, 0.03, 0.11, 1.00, 0.99),
    ("M3", 200): (0.14, 0.02, 0.07, 0.99, 0.88),
    ("M3", 500): (0.03, 0.00, 0.01, 0.59, 0.08),
    ("M4", 100): (1.00, 0.78, 0.62, 0.68, 0.29),
    ("M4", 200): (0.51, 0.32, 0.37, 0.06, 0.00),
    ("M4", 500): (0.22, 0.12, 0.23, 0.00, 0.00),
    ("M5", 100): (0.30, 0.09, 0.17, 0.00, 0.00),
    ("M5", 200): (0.13, 0.02, 0.10, 0.00, 0.00),
    ("M5", 500): (0.05, 0.01, 0.08, 0.00, 0.00),
}


def rows(replications: int) -> Iterator[tuple[str, str, float, float, float]]:
    """Each series of one simulated panel is a replication.

    As in the authors' replication scripts, the VAR starts with the sample, and the error of the common
    component χ is the mean square for the uncentred curves projected on the loadings.
    """
    for seed, ((design, periods), printed) in enumerate(PRINTED.items()):
        truth = cp.simulate_predictive_factors(
            periods, design=design, series=replications, burn_in=0, seed=seed
        )
        bic, hqc = (
            cp.predictive_factors(truth, criterion=each, min_rank=1, each=True) for each in ("bic", "hqc")
        )
        loadings = bic.loadings.fillna(0)
        fitted = truth.coefficients.dot(loadings, "basis").dot(loadings, "factor")
        error = ((fitted - truth.factors.dot(truth.loadings, "factor")) ** 2).sum("basis").mean("time")
        wrong = [model[name] != truth[name] for name in ("rank", "order") for model in (bic, hqc)]
        for measure, figure, draws in zip(MEASURES, printed, [error, *wrong], strict=True):
            spread = float(draws.std()) / np.sqrt(replications)
            yield f"{design}, T = {periods}", measure, figure, float(draws.mean()), spread
