"""A backtest's sums for one slab of series: the model and the baselines, on the same values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...ops.forecast import bands, baselines
from ...ops.types import Array
from ..panel.windows import Block
from ..smooth.space import Space
from .passes import errors_at, turns
from .units import in_units, units_of
from .updating import Update, after_each, after_some

AVERAGES = "two-averages"  # the one baseline that is made of the values at the points
Baseline = tuple[Callable[[baselines.Past, int], Array], Array]  # and the design that takes it to points
Sums = dict[str, Array]
Scores = tuple[Sums, Sums]  # what adds up over slabs, and what has series as its last axis


@dataclass(frozen=True)
class Rules:
    spans: list[tuple[int, int]]  # the rows of each origin's window
    steps: Array  # the horizons
    design: Array
    space: Space | None
    baselines: dict[str, Baseline]
    level: float
    quantiles: Array
    seen: int | str | None
    lengths: Array  # of the period after each origin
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
        factors = partial(baselines.nelson_siegel, to_factors=np.linalg.lstsq(loadings, design)[0].T)
        chosen["nelson-siegel"] = factors, loadings
        chosen["nelson-siegel-var"] = partial(factors, joint=True), loadings
    return chosen


def measures(errors: Array, actual: Array, space: Space | None) -> Array:
    """(5, …) sums over the points: squared and absolute errors, their number; relative errors, theirs."""
    known = ~np.isnan(errors)
    filled, relative = np.where(known, errors, 0), np.zeros_like(errors)
    counted = known & (units_of(space) == "data")
    if counted.any():
        true = in_units(actual, space)
        counted &= true != 0
        np.divide(in_units(actual - filled, space) - true, true, out=relative, where=counted)
    sums = (each.sum(axis=-1) for each in (np.abs(filled), known, np.abs(relative), counted))
    return np.array([np.vecdot(filled, filled), *sums])


def covered(errors: Array, low: Array, high: Array, whole: Array) -> Array:
    """The values inside the pointwise band and those judged; then the same for whole curves."""
    judged = ~np.isnan(errors + high)
    curves, outside = judged.any(axis=-1), (np.abs(errors) > whole).any(axis=-1)
    return np.array(
        [np.sum((low <= errors) & (errors <= high)), judged.sum(), np.sum(curves & ~outside), curves.sum()]
    )


def update_sums(update: Update, actual: Array, space: Space | None) -> Array:
    """The squared errors before updating; the five `measures` after it; and the first two of `covered`."""
    before, after, low, high = update
    sums = measures(after, actual, space).reshape(5, -1).sum(axis=1)
    return np.r_[
        np.nansum(np.where(np.isnan(after), 0, before) ** 2), sums, covered(after, low, high, high)[:2]
    ]


def score_baselines(rules: Rules, block: Block, _: object, values: Array, made: Array) -> Scores:
    """`values` are those of every usable period. The model forecast the (series, origin) that are `made`."""
    paths: list[list[Array]] = [[] for _ in rules.baselines]
    for past in baselines.moving_past(block.values, block.present, rules.spans):
        for path, (predict, _) in zip(paths, rules.baselines.values(), strict=True):
            path.append(predict(past, int(rules.steps[-1]))[rules.steps - 1])
    entrants = [(np.stack(path), each[1]) for path, each in zip(paths, rules.baselines.values(), strict=True)]
    del paths
    first, found = len(values) - len(rules.spans), []
    averages = baselines.two_averages(values)[first - 1 : -1]
    for index, step in enumerate(rules.steps.tolist()):
        later = values[first + step - 1 :]
        later = np.where(made.T[: len(later), :, None], later, np.nan)
        sums = [
            measures(errors_at(1, entrant[:, index], later, design), later, rules.space)
            for entrant, design in entrants
        ]
        sums.append(measures(later - averages[: len(later)], later, rules.space))
        found.append(np.pad(sums, ((0, 0), (0, 0), (0, step - 1), (0, 0))))
    return {"baselines": np.sum(found, axis=4)}, {"baselines": np.sum(found, axis=3)}


def score_slab(rules: Rules, block: Block, forecasts: Array, values: Array) -> Scores:
    """For a model whose (origin, horizon, series, basis) forecasts are given. Horizon is the first axis."""
    totals, own = score_baselines(rules, block, None, values, ~np.isnan(forecasts[:, 0, :, 0]).T)
    actual, rows = values[len(values) - len(forecasts) :], []
    first = errors_at(1, forecasts[:, 0], actual, rules.design) if rules.seen else actual
    for step in rules.steps.tolist():
        errors, later = errors_at(step, forecasts[:, step - 1], actual, rules.design), actual[step - 1 :]
        row = {"model": np.pad(measures(errors, later, rules.space), ((0, 0), (0, step - 1), (0, 0)))}
        row |= {
            "covered": np.zeros(4),
            "pinball": np.zeros((2, len(rules.quantiles))),
            "updated": np.zeros(8),
        }
        for old, new in turns(rules.level, step, len(errors)):
            pointwise, whole, offsets = bands.spread_of(errors[old], rules.level, rules.quantiles)
            row["covered"] += covered(errors[new], -pointwise, pointwise, whole)
            row["pinball"] += bands.pinball(errors[new] - offsets[:, None], rules.quantiles)
        if isinstance(rules.seen, int):
            update = after_some(first, errors, rules.seen, step, rules.level)
            row["updated"] = update_sums(update, later, rules.space)
        elif rules.seen and step == 1:
            update, corrections = after_each(errors, rules.lengths, rules.level)
            row["updated"] = update_sums(update, later, rules.space)
            if rules.keep:
                own["next_point"] = (forecasts[:, 0] @ rules.design.T + corrections).mT
        rows.append(row)
    totals |= {name: np.stack([row[name] for row in rows]) for name in rows[0]}
    totals["model"], own["model"] = totals["model"].sum(axis=3), totals["model"].sum(axis=2)
    if rules.keep:
        padded = np.pad(actual, ((0, rules.steps[-1]), (0, 0), (0, 0)), constant_values=np.nan)
        own["mean"] = (forecasts[:, rules.steps - 1] @ rules.design.T).mT
        own["actual"] = padded[np.add.outer(np.arange(len(actual)), rules.steps - 1)].mT
    return totals, own
