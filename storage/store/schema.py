"""The variables that are written block by block, with their dimensions, types and empty values."""

from typing import NamedTuple

import numpy as np


class Variable(NamedTuple):
    dims: tuple[str, ...]
    dtype: str
    fill: float


_CURVE = ("time", "series")

OBSERVATIONS = "observations/value"
COEFFICIENTS = "curves/coefficients"
STATUS = "curves/status"
TALLY = "ledger/tally"
QUALITY = ("curves/count", "curves/error", "curves/penalty", STATUS)

# What TALLY counts for each period and block of series. Format 1 has the first five: only append.
TALLIES = ("curves", "values", "stale", "duplicates", "conflicts", "zeros", "unknown")
OWN_GROUPS = ("observations", "curves", "operators", "digests", "ledger")  # each field has these

VARIABLES = {
    OBSERVATIONS: Variable((*_CURVE, "point"), "float64", np.nan),
    COEFFICIENTS: Variable((*_CURVE, "basis"), "float64", np.nan),
    "curves/count": Variable(_CURVE, "int32", 0),
    "curves/error": Variable(_CURVE, "float64", np.nan),
    "curves/penalty": Variable(_CURVE, "float64", np.nan),
    STATUS: Variable(_CURVE, "int8", 1),
    TALLY: Variable(("time", "block", "tally"), "int64", 0),
    # One digest for each chunk of observations, and those that curves and derived values were made from.
    "digests/observations": Variable(("time_block", "series_block"), "uint64", 0),
    "digests/smoothed": Variable(("time_block", "series_block"), "uint64", 0),
    "digests/derived": Variable(("time_block", "series_block"), "uint64", 0),
}


def split_group(path: str) -> tuple[str, str]:
    """A path's field prefix and the rest: ("fields/volume/", "curves"), or ("", "models/market")."""
    *folders, rest = path.split("/", 2) if path.startswith("fields/") else [path]
    return "".join(f"{each}/" for each in folders), rest
