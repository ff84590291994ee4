"""Forecasts of curves with stochastic trends.

The deterministic terms are carried on, the trends of Nielsen, Seo and Seong are random walks, and the
stationary rest follows Otto and Salish's predictive factors. Neither paper has this pairing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..methods import predictive_factors
from ..methods.stochastic_trends import Settings, fit_trends
from ..stats.dynamics import least_squares
from ..types import Array
from .prediction import run_ahead

ROUNDING = 1e-9


class Rule(NamedTuple):
    """A forecast is terms · slopes + the origin's level + directions · the factors' forecast."""

    slopes: Array  # (term, d)
    levels: Array  # (time, d)
    directions: Array  # (factor, d)
    factors: Array  # (time, factor)
    transition: Array  # (lag, factor, factor)
    trends: int


def terms_at(settings: Settings, steps: Array, numbers: Array) -> Array:
    """(…, term) deterministic terms at positions `steps`, which the calendar counts as `numbers`."""
    seasons = settings.seasons or int(settings.deterministic != "none")
    dummies = numbers[..., None] % max(1, seasons) == np.arange(seasons)
    trend = steps[..., None][..., : int(settings.deterministic == "trend")]
    return np.concatenate([dummies, trend], axis=-1, dtype=float)


class Past(NamedTuple):
    values: Array  # (time, d), which like the forecasts are less their mean
    mean: Array
    fitted: int  # the periods, from the first, that give the rule
    width: int  # of the curves themselves, which may be more than d
    paths: Array | None = None  # (time, trend), where the trends have been found already
    loadings: Array | None = None  # (d, trend), where those have


def fit_rule(past: Past, terms: Array, settings: Settings) -> Rule:
    rule, rest = _without_factors(past, terms, settings)
    if rest is None:
        return rule
    moves = predictive_factors.estimate(rest[: past.fitted], _dynamics(settings), past.width)
    return _with_factors(rule, rest, moves, ())


def fit_rules(pasts: Sequence[Past], terms: Array, settings: Sequence[Settings]) -> list[Rule]:
    """The same for series of one span and width, whose stationary parts are fitted as a batch."""
    parts = [_without_factors(past, terms, own) for past, own in zip(pasts, settings, strict=True)]
    rules = [rule for rule, _ in parts]
    rests = {at: rest for at, (_, rest) in enumerate(parts) if rest is not None}
    if rests:
        batch = np.stack([rest[: pasts[0].fitted] for rest in rests.values()])
        moves = predictive_factors.estimate(batch, _dynamics(settings[0]), pasts[0].width)
        for index, (at, rest) in enumerate(rests.items()):
            rules[at] = _with_factors(rules[at], rest, moves, (index,))
    return rules


def _without_factors(past: Past, terms: Array, settings: Settings) -> tuple[Rule, Array | None]:
    """The rule of the terms and trends alone, and what they leave, if anything."""
    values, mean, fitted, _, paths, loadings = past
    level = mean * (settings.limit == "none")
    slopes = least_squares(terms[:fitted], values[:fitted])
    rest, floor = values + level - terms @ slopes, ROUNDING * np.abs(values[:fitted]).max()
    levels, trends = np.zeros_like(values) - level, 0
    if np.abs(rest[:fitted]).max() > floor:
        if paths is None:
            loadings = fit_trends(rest[:fitted], settings).loadings if loadings is None else loadings
            walks, trends = rest @ loadings @ loadings.T, loadings.shape[1]
        else:
            paths = paths - terms @ least_squares(terms[:fitted], paths[:fitted])
            walks, trends = paths @ least_squares(paths[:fitted], rest[:fitted]), paths.shape[1]
        walks += (rest - walks)[:fitted].mean(axis=0)
        rest -= walks
        levels += walks
    rule = Rule(slopes, levels, values[:0], values[:, :0], np.zeros((0, 0, 0)), trends)
    return rule, rest if np.abs(rest[:fitted]).max() > floor else None


def _dynamics(settings: Settings) -> predictive_factors.Settings:
    return predictive_factors.Settings(min_rank=int(settings.reduction == "levels"))


def _with_factors(rule: Rule, rest: Array, moves: predictive_factors.Fit, index: tuple[int, ...]) -> Rule:
    rank, order = int(moves.rank[index]), int(moves.order[index])
    directions = moves.directions[index][:, :rank]
    transition = moves.coefficients[index][:order, :rank, :rank]
    return rule._replace(directions=directions.T, factors=rest @ directions, transition=transition)


def follow(rule: Rule, terms: Array, origins: Array) -> Array:
    """(origin, horizon, d) forecasts, for the (origin, horizon, term) terms of their periods."""
    moves = run_ahead(rule.factors, origins, terms.shape[1], rule.transition)
    return terms @ rule.slopes + rule.levels[origins, None] + moves @ rule.directions
