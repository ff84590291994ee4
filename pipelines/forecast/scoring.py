"""A backtest's sums for one slab of series: the model and the baselines, on the same values."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...ops.forecast import bands, baselines
from ...ops.types import Array
from ..panel.windows import Block
from .passes import errors_at, remembered

CALIBRATIONS = 20  # times that the bands are drawn anew in a backtest, at most
FEWEST_ERRORS = 10
Baseline = tuple[Callable[[baselines.Past, int], Array], Array]  # and the design that takes it to points
Sums = dict[str, Array]


@dataclass(frozen=True)
class Rules:
    spans: list[tuple[int, int]]  # the rows of each origin's window
    steps: Array  # the horizons
    design: Array
    baselines: dict[str, Baseline]
    level: float
    seen: int | None
    keep: bool


def baselines_for(design: Array, months: Array | None) -> dict[str, Baseline]:
    """`months` are the maturities of the points, if these are yields."""
    chosen: dict[str, Baseline] = {
        "random-walk": (baselines.random_walk, design),
        "mean": (baselines.mean, design),
        "ar": (baselines.autoregression, design),
    }
    if design.shape[1] > 1:
        chosen["fpca-var"] = baselines.component_autoregression, design
    if months is not None:
        loadings = baselines.nelson_siegel_loadings(months)
        to_factors = np.linalg.lstsq(loadings, design)[0].T
        chosen["nelson-siegel"] = partial(baselines.nelson_siegel, to_factors=to_factors), loadings
    return chosen


def score_slab(rules: Rules, block: Block, forecasts: Array, actual: Array) -> tuple[Sums, Sums]:
    """What adds up over slabs, and what has series as its last axis. Horizon is the first axis of all."""
    paths: list[list[Array]] = [[] for _ in rules.baselines]
    for past in baselines.moving_past(block.values, block.present, rules.spans):
        for path, (predict, _) in zip(paths, rules.baselines.values(), strict=True):
            path.append(predict(past, int(rules.steps[-1]))[rules.steps - 1])
    designs = [rules.design, *(design for _, design in rules.baselines.values())]
    entrants = [forecasts[:, rules.steps - 1], *map(np.stack, paths)]
    del paths
    surprise = None
    if rules.seen:
        seen = np.broadcast_to(np.arange(len(rules.design)) < rules.seen, actual.shape[1:])
        surprise = bands.surprises(errors_at(1, forecasts[:, 0], actual, rules.design), seen)
    totals, own = [], []
    for index, step in enumerate(rules.steps.tolist()):
        errors = errors_at(step, entrants[0][:, index], actual, rules.design)
        unknown, squares, absolute = np.isnan(errors), [], []
        for entrant, design in zip(entrants, designs, strict=True):
            each = errors_at(step, entrant[:, index], actual, design)
            each[unknown] = 0
            squares.append(np.vecdot(each, each))
            absolute.append(np.abs(each).sum())
        padding = ((0, 0), (0, step - 1), (0, 0))
        curves = np.pad([*squares, (~unknown).sum(axis=2)], padding)  # the last entry counts the values
        total = {"squares": curves.sum(axis=2), "absolute": np.array(absolute)}
        total["covered"] = sum(
            (
                _covered(errors[old], errors[new], rules.level)
                for old, new in _turns(rules, step, len(errors))
            ),
            np.zeros(4),
        )
        if surprise is not None:
            total["updated"] = _updated(rules, step, surprise, errors[:, :, rules.seen if step == 1 else 0 :])
        totals.append(total)
        own.append({"squares": curves.sum(axis=1)})
        if rules.keep:
            own[-1]["mean"] = (entrants[0][:, index] @ rules.design.T).swapaxes(1, 2)
    return _stacked(totals), _stacked(own)


def _stacked(parts: list[Sums]) -> Sums:
    return {name: np.stack([part[name] for part in parts]) for name in parts[0]}


def _turns(rules: Rules, step: int, count: int) -> Iterator[tuple[slice, slice]]:
    """Runs of origins, each after the origins whose errors were known when it began."""
    fewest, length = max(FEWEST_ERRORS, math.ceil(rules.level / (1 - rules.level))), -(-count // CALIBRATIONS)
    for known in range(fewest, count - step + 1, length):
        first = known + step - 1
        yield slice(max(0, known - remembered(rules.level)), known), slice(first, first + length)


def _covered(past: Array, errors: Array, level: float) -> Array:
    """The values inside the pointwise band and those judged; then the same for whole curves."""
    pointwise, whole = bands.half_widths(past, level)
    size = np.abs(errors)
    judged = ~np.isnan(size + pointwise)
    curves = judged.any(axis=2)
    return np.array(
        [np.sum(size <= pointwise), judged.sum(), np.sum(curves & ~(size > whole).any(axis=2)), curves.sum()]
    )


def _updated(rules: Rules, step: int, surprise: Array, errors: Array) -> Array:
    """The sums of squares before and after updating, the number of values, and the four of `_covered`."""
    sums = np.zeros(7)
    for old, new in _turns(rules, step, len(errors)):
        coefficients, left = bands.update_rule(surprise[old], errors[old])
        before = errors[new]
        after = before - bands.correction(surprise[new][: len(before)], coefficients)
        sums[:3] += np.nansum(before**2), np.nansum(after**2), np.sum(~np.isnan(before))
        sums[3:] += _covered(left, after, rules.level)
    return sums
