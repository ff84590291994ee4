"""Table 1: the distance between the planted and the estimated loadings, with the rank known.

The authors' script integrates by the trapezoid rule on 21 points. For periodic curves that is the mean over
20 points, so the curves are fitted as their values there.
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

import curvepanel as cp
from curvepanel.pipelines.execution.engine import Engine, using
from curvepanel.pipelines.execution.memory import make_budget

TITLE = "Guo, Qiao, Wang and Wang, table 1"
POINTS = np.arange(20) / 20
PRINTED = {  # (sparsity, series): PCA; where it is rerun, TSPCA twice
    ("row", 100): (3.86, 1.71, 1.71),
    ("row", 200): (3.79,),
    ("column", 100): (4.27, 3.55, 3.55),
    ("column", 200): (4.25,),
}


def distances(kind: str, series: int, models: int, seed: int) -> list[float]:
    truth = cp.simulate_functional_factors(series=series, sparse=kind, seed=seed)
    values = cp.evaluate(truth, POINTS).values
    asked = {}, {"sparse": kind}, {"sparse": kind, "nonzero": series // 5, "threshold": 0}
    fits = (cp.functional_factors(values, rank=4, seed=seed, **each) for each in asked[:models])
    serial = Engine(make_budget(None, 1, 0), nested=True)
    with using(serial), threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return [100 * cp.subspace_distance(fit.loadings, truth.loadings) for fit in fits]


def rows(replications: int) -> Iterator[tuple[str, str, float, float, float]]:
    for (kind, series), printed in PRINTED.items():
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            runs = np.array(
                list(pool.map(partial(distances, kind, series, len(printed)), range(replications)))
            )
        for name, figure, ours in zip(("PCA", "TSPCA", "the true count"), printed, runs.T, strict=False):
            error = ours.std(ddof=1) / np.sqrt(replications)
            yield f"{kind}-sparse, p = {series}", f"{name}, 100 × distance", figure, ours.mean(), error
