"""Critical values and p-values of the tests for stochastic trends, from a table of simulated quantiles.

`scripts/critical_values.py` writes the table. Between and beyond its entries, the logarithm of a
statistic is taken as linear in the normal quantile of its probability.
"""

import csv
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.special import ndtr, ndtri

from ..types import Array

MOST_TRENDS = 20
TABLE = "trend_quantiles.csv"
FAR = 30.0  # a normal quantile at which the tails end


@cache
def _table() -> tuple[Array, dict[tuple[str, str], Array]]:
    """Rising normal quantiles, and (null, quantile) logarithms for each family and deterministic term."""
    header, *rows = csv.reader(files(__package__ or "").joinpath(TABLE).read_text().splitlines())
    normal = ndtri(np.array(header[3:], float))
    logs: dict[tuple[str, str], list[Array]] = {}
    for family, deterministic, _, *quantiles in rows:
        row = np.log(np.array(quantiles, float))
        # Far quantiles rest on few draws, so a tail's slope is taken over several.
        low = row[0] + (row[4] - row[0]) / (normal[4] - normal[0]) * (-FAR - normal[0])
        high = row[-1] + (row[-1] - row[-5]) / (normal[-1] - normal[-5]) * (FAR - normal[-1])
        logs.setdefault((family, deterministic), []).append(np.r_[low, row, high])
    return np.r_[-FAR, normal, FAR], {key: np.array(each) for key, each in logs.items()}


def _lookup(test: str, deterministic: str) -> tuple[Array, Array, int]:
    """Also the side on which the test rejects: large variance ratios, and small CKP statistics."""
    normal, logs = _table()
    family, side = ("ckp", -1) if test == "CKP" else ("variance-ratio", 1)
    return normal, logs[family, deterministic], side


def critical_values(test: str, deterministic: str, alpha: float, most: int) -> Array:
    """For the nulls of 1 … `most` trends."""
    normal, logs, side = _lookup(test, deterministic)
    return np.exp([np.interp(-side * ndtri(alpha), normal, row) for row in logs[:most]])


def p_values(test: str, deterministic: str, statistics: Array) -> Array:
    """For statistics whose last axis runs over the nulls of 1, 2, … trends."""
    normal, logs, side = _lookup(test, deterministic)
    found = np.log(np.maximum(statistics, 1e-300))
    for null in range(found.shape[-1]):
        found[..., null] = np.interp(found[..., null], logs[null], normal)
    return ndtr(-side * found)
