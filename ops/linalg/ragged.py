"""Results of several fits, whose sizes differ, as whole arrays."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..types import Array


def stack_ragged(groups: Iterable[tuple[Any, Mapping[str, Any]]]) -> dict[str, Array]:
    """Join the variables of some panels at a time, padded with NaN.

    A group is some panels' positions and their variables, panels first; or one position and its variables.
    """
    groups = list(groups)
    count, stacked = sum(np.size(members) for members, _ in groups), {}
    for name in groups[0][1]:
        shapes = [np.shape(fit[name])[np.ndim(members) :] for members, fit in groups]
        whole = stacked[name] = np.full((count, *map(max, zip(*shapes, strict=True))), np.nan)
        for (members, fit), shape in zip(groups, shapes, strict=True):
            whole[members, *map(slice, shape)] = fit[name]
    return stacked
