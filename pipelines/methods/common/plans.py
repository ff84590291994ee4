"""Fitting windows of the past.

A forecast takes two steps. Each window is first fitted to a small `Plan`; one pass over the series then
turns all the plans into curves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .... import InputError
from ....ops.types import Array
from ...panel.cache import Cache, Fill
from ...panel.source import Source
from ...panel.windows import Block, Window, make_window


@dataclass(frozen=True, eq=False)
class Plan:
    """`kernel(block, window, *sliced)` gives (origin, horizon, series, basis) curves.

    The first axis of the `sliced` arrays is the window's series.
    """

    window: Window
    kernel: Callable[..., Array]
    sliced: tuple[Array, ...] = ()
    counts: dict[str, int] = field(default_factory=dict)  # the ranks chosen

    def part(self, columns: Array) -> "Plan":
        """What a task needs for some of the series."""
        own = np.isin(self.window.columns, columns)
        window = replace(self.window, columns=self.window.columns[own])
        return replace(self, window=window, sliced=tuple(each[own] for each in self.sliced))

    def curves(self, block: Block) -> Array:
        """NaN for the block's series that the window leaves out."""
        members, own = block.members(self.window), self.part(block.columns)
        sliced = [np.zeros((len(members), *each.shape[1:])) for each in own.sliced]
        for whole, each in zip(sliced, own.sliced, strict=True):
            whole[members] = each
        return np.where(members[:, None], self.kernel(block, own.window, *sliced), np.nan)


Outcome = Plan | InputError  # a window may be too short for its model


class Forecaster(NamedTuple):
    plans: Callable[[Source, Sequence[Window], int], list[Outcome]]  # the last argument is the horizon
    fill: Fill
    scaled: bool = False
    each: bool = False

    def window(self, source: Source, start: int, origins: Array) -> Window:
        return make_window(source, start, origins, self.fill, self.scaled, self.each)


def given_plan(window: Window, curves: Array, counts: dict[str, int]) -> Plan:
    """For (origin, horizon, series, basis) curves that are known already."""
    return Plan(window, _as_given, (np.moveaxis(curves, 2, 0),), counts)


def _as_given(block: Block, window: Window, curves: Array) -> Array:
    return np.moveaxis(curves, 0, 2)


def spread(
    source: Source, windows: Sequence[Window], fit: Callable[[Source, Sequence[Window]], list[Outcome]]
) -> list[Outcome]:
    """Share the windows out among tasks. Each takes every k-th, since the later ones are longer."""
    count = min(len(windows), source.engine.lanes * min(4, 1 + len(windows) // 32))
    light = replace(source, cache=Cache(), error=None)
    shares = source.engine.map(
        "fitting windows", [partial(fit, light, windows[i::count]) for i in range(count)]
    )
    return [shares[i % count][i // count] for i in range(len(windows))]


def attempt(fit: Callable[..., Plan], *arguments: Any) -> Outcome:
    try:
        return fit(*arguments)
    except InputError as error:
        return error.with_traceback(None)
