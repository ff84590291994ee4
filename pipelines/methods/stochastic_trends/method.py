"""Nielsen, Seo and Seong, "Inference on the dimension of the nonstationary subspace in functional time
series".
"""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from .... import InputError
from ....ops.linalg.eigen import loading_signs
from ....ops.linalg.ragged import stack_ragged
from ....ops.methods.stochastic_trends import (
    Deterministic,
    Settings,
    Test,
    fit_trends,
    regressors,
    residuals,
    top_down,
)
from ....ops.stats.diagnostics import Verdict, judge
from ....ops.stats.discovery import adjusted_p_values
from ....ops.stats.trend_tables import MOST_TRENDS, critical_values
from ....ops.types import Array
from ...calendar.spacing import period_numbers
from ...config.keywords import Count, NonNegative, Share, checked, keywords_among, settings_from
from ...config.words import counted
from ...execution.memory import SOLVER_COPIES
from ...panel.reductions import inner_products
from ...panel.scores import Scores, principal_scores
from ...panel.source import Curves, Source, as_source
from ...panel.usable import Panel, as_panel
from ..common.diagnostics import diagnose, diagnose_each
from ..common.each import OK, fit_each, tally
from ..common.results import model_result
from ..common.spec import Cost, Evidence, Keywords, MethodSpec
from .forecast import FORM, RULE_DIMS, held_rule
from .simulate import simulate_stochastic_trends

JUDGED_LAGS = 2  # of the check for any dynamics
CROWDED = 4  # periods a component, below which T_K finds trends in noise
SHORT = 60  # periods, below which the tests seldom reject even for white noise
MOST_FOR_RULE = 2**23  # scores of all the components, beyond which a model forecasts only with its curves
DIMS = {
    "trends": (),
    "statistic": ("null",),
    "p_value": ("null",),
    "eigenvalues": ("component",),
    "loadings": ("basis", "factor"),
    "factors": ("time", "factor"),
}
FLAGS = ("open_ended", "white", "trending")


@checked
def stochastic_trends(
    curves: Curves,
    *,
    deterministic: Deterministic = "intercept",
    seasons: Annotated[int, Field(ge=2)] | None = None,
    max_trends: Annotated[int, Field(ge=1, le=MOST_TRENDS)] = 5,
    alpha: Share = 0.05,
    test: Test = "K",
    components: Literal["auto", "all"] | Count = "auto",
    trends: NonNegative | None = None,
    each: bool = False,
) -> xr.Dataset:
    """Count the stochastic trends in the curves by variance ratio tests, and find the subspace they span.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    deterministic : {"none", "intercept", "trend"}
        The terms that least squares removes first. "trend" is an intercept and a line.
    seasons : int, optional
        The number of seasonal dummies, such as 12. They include the intercept.
    max_trends : int
        The first null, at most 20. The nulls are tested from there down.
    alpha : float
        The level of each test.
    test : {"K", "C", "K*", "C*", "CKP"}
        The operator on whose eigenvectors the test projects. "K" holds its size best, and "C" has more
        power. "CKP" is Chang, Kim and Park's test, for comparison.
    components : {"auto", "all"} or int
        The principal components that are tested. "auto" takes a few of a panel and all of a single series.
    trends : int, optional
        A number replaces the count. The tests are still reported.
    each : bool
        Test every series by itself.

    Returns
    -------
    Dataset
        `trends`; `loadings(series, basis, factor)`, which span them, `factors(time, factor)`,
        `mean(series, basis)` and `eigenvalues(component)`. `statistic`, `critical_value` and `p_value` are
        `(null)`: a small p-value at `null` = s says that there are fewer than s trends. With `each`, all
        but the critical values have a series dimension, as do `status` and `adjusted_trends`.

    References
    ----------
    Nielsen, Seo and Seong, "Inference on the dimension of the nonstationary subspace in functional time
    series".

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> walk = rng.normal(size=(300, 1, 1)).cumsum(axis=0)
    >>> model = cp.stochastic_trends(walk * rng.normal(size=(4, 6)) + rng.normal(size=(300, 4, 6)))
    >>> int(model.trends), model.loadings.shape
    (1, (4, 6, 1))
    """
    keywords = keywords_among(locals())
    settings = settings_from(Settings, keywords)
    if isinstance(components, int) and components < max(max_trends, trends or 0):
        raise InputError(f"components is {components}, too few for the trends asked for. Raise it.")
    source = as_source(curves)
    periods, series, size = source.data.shape
    if components == "auto" and (each or series == 1) and size < periods:
        settings = replace(settings, components="all")
    return (_fit_each if each else _fit_stacked)(source, settings, keywords)


def _fit_stacked(source: Source, settings: Settings, keywords: dict[str, Any]) -> xr.Dataset:
    panel = as_panel(source, fill="previous", least=settings.least_periods)
    season = period_numbers(source.time.values)[panel.rows]
    terms = regressors(settings, panel.rows, season)
    # With an intercept alone, the residuals' leading components are those of the centred curves.
    tested = settings.kept(MOST_TRENDS) if terms.shape[1] == 1 else None
    with_rule = _held(panel.shape[0], panel.shape[1] * panel.shape[2], keywords) > 0
    scores = principal_scores(panel, None if with_rule else tested)
    values, level = (scores.values, None) if terms.shape[1] else _with_level(panel, scores)
    left = residuals(values[:, :tested], terms)
    if not left.any():
        raise InputError("The curves are their deterministic terms and nothing else. Check the data.")
    notes, diagnostics = [], diagnose(panel, JUDGED_LAGS, stationary=SPEC.stationary)
    used = _given_dynamics(settings, bool(diagnostics))
    fit = fit_trends(left, used)
    if fit.trends < (settings.trends or 0):
        raise InputError(
            f"trends is {settings.trends}, more than the curves span. Set it to {fit.trends} or less."
        )

    directions, rule = np.pad(fit.loadings, ((0, values.shape[1] - left.shape[1]), (0, 0))), {}
    if with_rule:
        mean = values.mean(axis=0)
        rule = held_rule(values - mean, mean, panel.rows, season, len(values), settings)
        directions = np.hstack([directions, rule["forecast_curves"]])
    curves, flips = scores.lift(directions[: scores.values.shape[1]])
    curves *= flips
    if level is not None:
        curves += level[..., None] * directions[-1]
    loadings = curves[..., : fit.trends]
    flips = loading_signs(loadings.reshape(panel.mean.size, fit.trends), fit.factors)
    variables: dict[str, Any] = {name: (dims, getattr(fit, name)) for name, dims in DIMS.items()}
    if rule:
        variables |= {name: (dims, rule[name]) for name, dims in RULE_DIMS.items()}
        variables["forecast_curves"] = ("series", "basis", "term"), curves[..., fit.trends :]
    variables["loadings"] = ("series", "basis", "factor"), loadings * flips
    variables["factors"] = ("time", "factor"), fit.factors * flips
    variables["critical_value"] = "null", _critical(settings, len(fit.statistic))
    if settings.seasons:
        variables["season"] = "time", season % settings.seasons

    if fit.components == settings.kept(len(fit.statistic)) and fit.components < panel.mean.size:
        notes.append(f"Tested the {fit.components} leading principal components.")
    if len(fit.statistic) > settings.max_trends:
        notes.append(f"The tests ended at max_trends, and started again from {len(fit.statistic)}.")
    if fit.open_ended:
        diagnostics.append(f"The tests ended at their largest null: {_open_ended(settings)}")
    diagnostics += _weakness(settings, fit.components, len(left)) if fit.trends else []
    overruled = used != settings and top_down(fit.p_value, settings.alpha)
    how = "since the curves show no serial dependence" if overruled else _how(settings)
    return model_result(
        panel,
        SPEC.name,
        keywords,
        variables,
        _numbered(len(fit.statistic), len(fit.eigenvalues), fit.trends),
        conclusion=f"{counted(fit.trends, 'stochastic trend')}, {how}.",
        evidence=[["statistic", "critical_value", "p_value"]],
        notes=notes,
        diagnostics=diagnostics,
    )


def _held(periods: int, dimensions: int, keywords: Keywords) -> int:
    """For the forecast rule."""
    scores = periods * min(periods, dimensions)
    return SOLVER_COPIES * scores if scores <= MOST_FOR_RULE else 0


def _with_level(panel: Panel, scores: Scores) -> tuple[Array, Array]:
    """Coordinates of the uncentred curves, and the unit curve of the last: the rest of the mean."""
    inside = scores.values.T @ inner_products(panel, panel.mean[..., None]) / scores.squares[:, None]
    lifted, flip = scores.lift(inside)
    outside = panel.mean - lifted[..., 0] * flip
    length = np.linalg.norm(outside) * (len(inside) < outside.size)
    return np.pad(scores.values, ((0, 0), (0, 1))) + np.append(inside, length), outside / (length or np.inf)


def _fit_each(source: Source, settings: Settings, keywords: dict[str, Any]) -> xr.Dataset:
    season, rows = period_numbers(source.time.values), np.flatnonzero(source.present.any(axis=1))
    fits = fit_each(
        source,
        partial(_fit_batch, settings=settings, rows=rows, numbers=season[rows]),
        DIMS | RULE_DIMS | dict.fromkeys(FLAGS, ()),
        np.arange(len(season)),
        season,
        least=settings.least_periods,
        fill="previous",
        centre=settings.limit != "none",
    )
    open_ended, white, trending = (fits.arrays.pop(name) == 1 for name in FLAGS)
    nulls, adjusted = fits["statistic"].shape[1], adjusted_p_values(fits["p_value"])
    controlled = np.where(fits.fitted, top_down(adjusted, settings.alpha), np.nan)
    controlled[white & (settings.components == "auto")] = 0
    variables = fits.variables | {
        "critical_value": ("null", _critical(settings, nulls)),
        "adjusted_p_value": (("series", "null"), adjusted),
        "adjusted_trends": ("series", controlled),
    }
    if settings.seasons:
        variables["season"] = "time", season[fits.panel.rows] % settings.seasons
    diagnostics = diagnose_each(
        fits.panel.series, Verdict(white, trending), JUDGED_LAGS, stationary=SPEC.stationary
    )
    if open_ended.any():
        diagnostics.append(
            f"The tests of {fits.names(open_ended)} ended at their largest null: {_open_ended(settings)}"
        )
    if (found := fits["trends"] > 0).any():
        diagnostics += _weakness(settings, fits["eigenvalues"].shape[1], fits["periods"][found].min())
    return model_result(
        fits.panel,
        SPEC.name,
        keywords,
        variables,
        _numbered(nulls, fits["eigenvalues"].shape[1], fits["loadings"].shape[2]),
        conclusion=f"Stochastic trends, {_how(settings)}: {tally(fits['trends'])}. "
        f"With false discovery control: {tally(controlled)}.",
        evidence=[["trends", "adjusted_trends", "status"], ["p_value"]],
        notes=fits.notes,
        diagnostics=diagnostics,
    )


def _fit_batch(
    batch: Array, steps: Array, season: Array, settings: Settings, rows: Array, numbers: Array
) -> dict[str, Array]:
    """`rows` and `numbers` are the `steps` and `season` of the whole panel, which may end later."""
    terms = regressors(settings, steps, season)
    verdict = judge(batch - batch.mean(axis=1, keepdims=True), JUDGED_LAGS)
    fits = (
        fit_trends(residuals(values, terms), _given_dynamics(settings, white))
        for values, white in zip(batch, verdict.white, strict=True)
    )
    found = stack_ragged(enumerate(fit._asdict() for fit in fits))
    status = np.where(found["trends"] < (settings.trends or 0), "too few dimensions", OK)
    status = np.where(found["components"] > 0, status, "deterministic")
    onward, fitted = rows >= steps[0], len(steps)
    carried, means = np.minimum(np.arange(onward.sum()), fitted - 1), batch.mean(axis=1)
    rules = (
        held_rule(values[carried] - mean, mean, rows[onward], numbers[onward], fitted, settings)
        for values, mean in zip(batch, means, strict=True)
    )
    return found | stack_ragged(enumerate(rules)) | verdict._asdict() | {"status": status}


def _critical(settings: Settings, nulls: int) -> Array:
    return critical_values(settings.test, settings.limit, settings.alpha, nulls)


def _numbered(nulls: int, components: int, factors: int) -> dict[str, Array]:
    sizes = {"null": nulls, "component": components, "factor": factors}
    return {dim: np.arange(1, size + 1) for dim, size in sizes.items()}


def _how(settings: Settings) -> str:
    if settings.trends is not None:
        return "as given"
    name = "CKP" if settings.test == "CKP" else f"T_{settings.test}"
    return f"by {name} tests from the top down at the {100 * settings.alpha:g}% level"


def _open_ended(settings: Settings) -> str:
    if settings.test == "CKP":
        return 'CKP has little power there. Use test = "K".'
    return "there may be more trends, or too few periods to tell."


def _weakness(settings: Settings, components: int, periods: int) -> list[str]:
    """Why trends that were found may be none."""
    if settings.trends is not None:
        return []
    if settings.test.startswith("K") and settings.components != "auto" and CROWDED * components > periods:
        return [
            f"Among {components:,} dimensions over {periods:,} periods, T_K finds trends even in noise. "
            f'Check the count with test = "C" or with fewer components.'
        ]
    if periods < SHORT:
        return [f"With {periods} periods the tests seldom reject, so the count may be too high."]
    return []


def _given_dynamics(settings: Settings, white: bool) -> Settings:
    """A trend is serial dependence. In a short sample the tests cannot rule one out, and its absence can."""
    untested = white and settings.components == "auto" and settings.trends is None
    return replace(settings, trends=0) if untested else settings


SPEC = MethodSpec(
    name="stochastic-trends",
    fit=stochastic_trends,
    simulate=simulate_stochastic_trends,
    counts={"trends": ("factor", "component", "null")},
    forms={"factors": FORM},
    cost=Cost(held=_held),
    stationary=False,
    evidence={
        "p_value": Evidence("p-values of the tests", "alpha"),
        "statistic": Evidence("The sequence of tests"),
    },
)
