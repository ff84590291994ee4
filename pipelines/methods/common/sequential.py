"""The form of a method that forecasts at the observed points, and learns one period at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from ....ops.types import Array
from ...panel.source import Source

T = TypeVar("T")


class Outlook(NamedTuple):
    """The forecast from one origin, on the curves' scale. Its errors are multiples of `scale`."""

    mean: Array  # (horizon, series, point), as is the scale
    scale: Array
    multiples: Callable[[int, Array], Array]  # the errors' quantiles at a horizon, for some probabilities
    widest: Callable[[int, float], float]  # what a share of whole curves lies within, at a horizon
    usual: Array  # (series, point): the part of a volume's shares that is taken from its past ones
    warnings: tuple[str, ...] = ()

    def offsets(self, step: int, probabilities: Array) -> Array:
        """(probability, series, point) quantiles less the mean. What is certain needs no past errors."""
        scale = self.scale[step - 1]
        return np.where(scale == 0, 0, np.multiply.outer(self.multiples(step, probabilities), scale))

    def of(self, columns: Array | list[int]) -> "Outlook":
        return self._replace(
            mean=self.mean[:, columns], scale=self.scale[:, columns], usual=self.usual[columns]
        )


class Turn(NamedTuple):
    """What is said at one origin of a backtest."""

    outlook: Outlook
    updated: Callable[[Array], Outlook]  # given (series, point) values of the next period
    next_point: Outlook  # of that period: each point from all that came before it
    chosen: Mapping[str, Array]  # named and shaped as some variables of the model


class Sequential(NamedTuple):
    """Every past error of such a method is out of sample, so a backtest is one pass over the periods.

    `ahead` takes a model, its curves if they are at hand, the horizon and what is seen of the first period.
    `turns` takes the curves, the keywords, the row to start from, the origins' rows and the horizon.
    """

    ahead: Callable[[xr.Dataset, Source | None, int, Array | None], Outlook]
    turns: Callable[[Source, Mapping[str, Any], int, Array, int], Iterator[Turn]]
    horizon: Callable[[xr.Dataset], int]  # where none is asked for


def with_next(items: Iterable[T], count: int) -> Iterator[list[T]]:
    """Each item with those after it, `count` in all; fewer near the end."""
    items = iter(items)
    held = deque(islice(items, count))
    while held:
        yield list(held)
        held.popleft()
        held.extend(islice(items, 1))
