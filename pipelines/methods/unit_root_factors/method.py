"""Gao and Tsay, "Modeling high-dimensional unit-root time series"."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from .... import InputError
from ....ops.linalg.ragged import stack_ragged
from ....ops.methods.unit_root_factors import (
    RankRule,
    Settings,
    TrendRule,
    UnitRootFit,
    complete_relations,
    fit_batch,
    fit_unit_roots,
    truncate,
)
from ....ops.stats.diagnostics import Verdict, judge
from ....ops.stats.discovery import adjusted_p_values
from ....ops.types import Array
from ...config.keywords import Count, NonNegative, Share, checked, keywords_among, settings_from
from ...config.models import Offer
from ...config.words import counted
from ...panel.reductions import require_room, sum_of_squares
from ...panel.scores import Scores, principal_scores
from ...panel.source import Curves
from ...panel.usable import as_panel
from ..common.diagnostics import diagnose, diagnose_each
from ..common.each import OK, fit_each, tally
from ..common.results import model_result
from ..common.spec import Cost, Evidence, Keywords, MethodSpec
from .forecast import FORMS
from .simulate import simulate_unit_root_factors

LISTED = 512  # dimensions up to which the cointegrating space is spelt out
LIFT_BYTES = 2**27  # of loadings made in one pass; twice as many are held in single precision
COPIES = 6  # of the scores, that the estimator holds at once
DIMS = {
    "trends": (),
    "rank": (),
    "prominent": (),
    "eigenvalues": ("component",),
    "autocorrelation": ("component",),
    "trend_criterion": ("trends_tried",),
    "stationary_eigenvalues": ("stationary_component",),
    "statistic": ("null",),
    "critical_value": ("null",),
    "p_value": ("null",),
    "criterion": ("rank_tried",),
    "noise_eigenvalues": ("noise_component",),
    "trend_loadings": ("basis", "trend"),
    "trend_factors": ("time", "trend"),
    "loadings": ("basis", "factor"),
    "factors": ("time", "factor"),
    "cointegrating": ("basis", "relation"),
}
TABLES = (["trend_criterion"], ["statistic", "critical_value", "p_value"], ["criterion"])  # of some selectors
RULES = {
    None: "by their absolute autocorrelations",
    "signed": "by their autocorrelations",
    "bai": "by Bai's criterion",
    "ljung-box": "by Ljung-Box tests",
    "tsay": "by Tsay's white-noise tests",
    "ratio": "by Lam and Yao's ratio",
    "bai-ng": "by Bai and Ng's criterion",
}


@checked
def unit_root_factors(
    curves: Curves,
    *,
    lags: Count = 2,
    threshold: Share = 0.3,
    gap: Count = 3,
    terms: Count = 10,
    alpha: Share = 0.05,
    trends: NonNegative | TrendRule | None = None,
    rank: NonNegative | RankRule | None = None,
    components: Count | Literal["all"] = 512,
    test_lags: Count = 10,
    reorder: bool = True,
    prominent: NonNegative | None = None,
    each: bool = False,
) -> xr.Dataset:
    """Split the curves into unit-root trends, stationary factors and white noise.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    lags : int
        The autocovariances whose sums give the loadings.
    threshold : float
        The least mean absolute autocorrelation of a trend: the paper's c₀.
    gap, terms : int
        That mean is over `terms` lags, `gap` apart: the paper's m and l.
    alpha : float
        The level of the white-noise tests.
    trends : int or {"signed", "bai"}, optional
        A number; the autocorrelations with their signs; or Bai's criterion.
    rank : int or {"ljung-box", "tsay", "ratio", "bai-ng"}, optional
        The number of stationary factors, or the rule for it. By default, Ljung-Box tests below ten
        dimensions and Tsay's rank tests from there.
    components : int or "all"
        The leading principal components that the method runs on, which bound its cost.
    test_lags : int
        The lags of the white-noise tests.
    reorder : bool
        Test the components in the order of their Ljung-Box statistics, not of their eigenvalues.
    prominent : int, optional
        The strongest directions of the noise, which projected PCA keeps clear of: the paper's K.
    each : bool
        Fit every series by itself.

    Returns
    -------
    Dataset
        `trends`, with `trend_loadings(series, basis, trend)` and `trend_factors(time, trend)`; `rank`, with
        `loadings(series, basis, factor)` and `factors(time, factor)`; `mean(series, basis)`,
        `noise(time, noise_component)` and, up to 512 dimensions, `cointegrating(series, basis, relation)`.
        The evidence is `eigenvalues` and `autocorrelation`, both `(component)`, and the tests' `statistic`,
        `critical_value` and `p_value`, all `(null)`. With `each`, all have a series dimension, as does
        `status`, and there is no `noise`.

    References
    ----------
    Gao and Tsay, "Modeling high-dimensional unit-root time series".

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> walk = rng.normal(size=(300, 1, 1)).cumsum(axis=0)
    >>> model = cp.unit_root_factors(walk * rng.normal(size=(4, 6)) + rng.normal(size=(300, 4, 6)))
    >>> int(model.trends), int(model["rank"]), model.trend_loadings.shape
    (1, 0, (4, 6, 1))
    """
    keywords = keywords_among(locals())
    return (_fit_each if each else _fit_stacked)(curves, settings_from(Settings, keywords), keywords)


def _held(periods: int, dimensions: int, keywords: Keywords) -> int:
    return COPIES * periods * min(settings_from(Settings, keywords).kept or periods, periods, dimensions)


def _fit_stacked(curves: Curves, settings: Settings, keywords: dict[str, Any]) -> xr.Dataset:
    panel = as_panel(curves, fill="previous", least=settings.least_periods)
    periods, series, size = panel.shape
    require_room(panel, "The components", _held(periods, series * size, keywords), 1, SPEC.cost.remedy)
    count = settings.kept
    scores = principal_scores(panel, count)
    total = sum_of_squares(panel)
    cut = len(scores.squares) == count and len(scores.squares) < min(periods - 1, series * size)
    fit = fit_unit_roots(scores.values, settings, series * size, cut * max(0, total - scores.squares.sum()))
    found, trends, rank = fit._asdict(), int(fit.trends), int(fit.rank)
    if _short(found, settings):
        raise InputError(
            f"trends and rank come to more than the {counted(len(fit.eigenvalues), 'principal component')} "
            f"there are. Lower them{', or raise components' * cut}."
        )
    variables = {name: (dims, found[name]) for name, dims in DIMS.items()} | _lifted(scores, fit)
    if series * size > LISTED:
        del variables["cointegrating"]
    variables["noise"] = ("time", "noise_component"), scores.values @ fit.white

    notes, diagnostics = [], diagnose(panel, settings.lags, stationary=SPEC.stationary)
    if cut:
        share = scores.squares.sum() / total
        notes.append(f"Ran on the {count:,} leading principal components, with {share:.1%} of the variance.")
    if 0 < rank == len(fit.statistic) and (cut or rank < len(fit.stationary_eigenvalues)):
        diagnostics.append(
            "None of the components tested is white noise, so the rank is a lower bound. "
            'For a few strong factors, set rank = "ratio".'
        )
    conclusion = (
        f"{counted(trends, 'unit-root trend')}, {RULES.get(settings.trends, 'as given')}, and "
        f"{counted(rank, 'stationary factor')}, {RULES.get(settings.rule(series * size), 'as given')}."
    )
    evidence = [["eigenvalues", "autocorrelation"], *_keep_tables(variables)]
    coords = _numbered(variables, settings)
    return model_result(
        panel,
        SPEC.name,
        keywords,
        variables,
        coords,
        conclusion=conclusion,
        evidence=evidence,
        notes=notes,
        diagnostics=diagnostics,
    )


def _lifted(scores: Scores, fit: UnitRootFit) -> dict[str, Any]:
    """The variables that depend on turning directions among the scores into curves."""
    _, series, size = scores.panel.shape
    trends, rank, width = int(fit.trends), int(fit.rank), series * size
    directions = np.hstack([fit.trend_loadings, fit.loadings, fit.cointegrating][: 2 + (width <= LISTED)])
    count, step = directions.shape[1], max(1, LIFT_BYTES // (8 * width))
    curves, flips = np.empty((series, size, count), "f4" if count > 2 * step else "f8"), np.empty(count)
    for part in (slice(start, start + step) for start in range(0, count, step)):
        curves[..., part], flips[part] = scores.lift(directions[:, part])
    first, second, others = np.split(curves, [trends, trends + rank], axis=2)
    if width <= LISTED:
        others = complete_relations(first.reshape(width, -1), others.reshape(width, -1)).reshape(
            series, size, -1
        )
    return {
        "trend_loadings": (("series", "basis", "trend"), first),
        "trend_factors": (("time", "trend"), fit.trend_factors * flips[:trends]),
        "loadings": (("series", "basis", "factor"), second),
        "factors": (("time", "factor"), fit.factors * flips[trends : trends + rank]),
        "cointegrating": (("series", "basis", "relation"), others),
    }


def _fit_each(curves: Curves, settings: Settings, keywords: dict[str, Any]) -> xr.Dataset:
    dims = DIMS | dict.fromkeys(("white_p_value", *Verdict._fields), ())
    kernel = partial(_fit_batch, settings=settings)
    fits = fit_each(curves, kernel, dims, least=settings.least_periods, fill="previous")
    verdict = Verdict(*(fits.arrays.pop(name) == 1 for name in Verdict._fields))
    white_p_value = fits.arrays.pop("white_p_value")
    variables, columns = fits.variables, ["trends", "rank"]
    conclusion = f"Unit-root trends: {tally(fits['trends'])}. Stationary factors: {tally(fits['rank'])}."
    if not np.isnan(white_p_value).all():
        adjusted = adjusted_p_values(white_p_value)
        controlled = np.where(adjusted > settings.alpha, 0, fits["rank"])
        variables |= {"adjusted_p_value": ("series", adjusted), "adjusted_rank": ("series", controlled)}
        columns += ["adjusted_p_value", "adjusted_rank"]
        conclusion += f" With false discovery control: {tally(controlled)}."
    _keep_tables(variables)
    return model_result(
        fits.panel,
        SPEC.name,
        keywords,
        variables,
        _numbered(variables, settings),
        conclusion=conclusion,
        evidence=[[*columns, "status"]],
        notes=fits.notes,
        diagnostics=diagnose_each(fits.panel.series, verdict, settings.lags, stationary=SPEC.stationary),
    )


def _fit_batch(batch: Array, settings: Settings) -> dict[str, Array]:
    leading, rest = truncate(batch, settings.kept)
    groups = fit_batch(leading, settings, batch.shape[2], rest)
    found = stack_ragged((members, fit._asdict()) for members, fit in groups)
    status = np.where(_short(found, settings), "too few dimensions", OK)
    return found | judge(batch, settings.lags)._asdict() | {"status": status}


def _short(found: dict[str, Array], settings: Settings) -> Array:
    """Whether the curves span fewer dimensions than the numbers given."""
    trends, rank = (each if isinstance(each, int) else 0 for each in (settings.trends, settings.rank))
    return (found["trends"] < trends) | (found["rank"] < rank)


def _keep_tables(variables: dict[str, Any]) -> list[list[str]]:
    """Drop the evidence of the selectors that did not run, and name the rest."""
    for names in TABLES:
        if not variables[names[0]][1].size:
            for name in names:
                del variables[name]
    return [names for names in TABLES if names[0] in variables]


def _numbered(variables: dict[str, Any], settings: Settings) -> dict[str, Array]:
    first = {"null": 0, "trends_tried": 0, "rank_tried": int(settings.rank == "ratio")}
    return {
        dim: first.get(dim, 1) + np.arange(size)
        for dim, size in xr.Dataset(variables).sizes.items()
        if isinstance(dim, str) and dim not in ("time", "series", "basis")
    }


SPEC = MethodSpec(
    name="unit-root-factors",
    fit=unit_root_factors,
    simulate=simulate_unit_root_factors,
    counts={"trends": ("trend", "component"), "rank": ("factor", "null")},
    forms=FORMS,
    cost=Cost(held=_held, remedy=" Or lower its components."),
    stationary=False,
    evidence={
        "autocorrelation": Evidence("Persistence of the components", "threshold"),
        "criterion": Evidence("Information criterion"),
        "p_value": Evidence("p-values of the tests", "alpha"),
        "statistic": Evidence("The sequence of tests"),
    },
    offer=Offer("scalars", series=2, periods=50),
)
