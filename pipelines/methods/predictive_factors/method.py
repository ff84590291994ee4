"""Otto and Salish, "Approximate factor models for functional time series"."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from .... import InputError
from ....ops.methods import predictive_factors as ops
from ....ops.methods.predictive_factors import Fit, Settings
from ....ops.stats import diagnostics
from ....ops.stats.discovery import adjusted_p_values
from ....ops.stats.portmanteau import portmanteau, wild_portmanteau
from ....ops.types import Array
from ...config.keywords import Count, NonNegative, Share, checked, keywords_among, settings_from
from ...config.models import Offer
from ...config.words import counted
from ...panel.reductions import autocovariance_of, combine_periods, gram_of, scores_and_norms, sum_of_squares
from ...panel.scores import require_variation
from ...panel.source import Curves
from ...panel.usable import Panel, as_panel
from ..common.diagnostics import diagnose, diagnose_curves, diagnose_each, verdict_of
from ..common.each import OK, Fits, fit_each, tally
from ..common.results import model_result
from ..common.spec import Evidence, MethodSpec
from .forecast import FORM
from .simulate import simulate_predictive_factors

DIMS = {
    "rank": (),
    "order": (),
    "eigenvalues": ("component",),
    "explained": ("component",),
    "mse": ("rank_tried", "order_tried"),
    "criterion": ("rank_tried", "order_tried"),
    "mean_criterion": (),
    "loadings": ("basis", "factor"),
    "factors": ("time", "factor"),
    "transition": ("lag", "factor", "factor_2"),
}
COUNTED = ("component", "rank_tried", "order_tried", "factor", "factor_2", "lag")


@checked
def predictive_factors(
    curves: Curves,
    *,
    lags: Count = 1,
    min_rank: NonNegative = 0,
    max_rank: Count = 8,
    max_order: Count = 8,
    criterion: Literal["bic", "hqc", "ffpe"] = "bic",
    rank: NonNegative | None = None,
    order: Count | None = None,
    dynamics: Literal["var", "ar"] = "var",
    loadings: Literal["predictive", "pca"] = "predictive",
    each: bool = False,
    alpha: Share = 0.05,
    test: Literal["bootstrap", "portmanteau"] = "bootstrap",
) -> xr.Dataset:
    """Fit Y_t(r) = μ(r) + Ψ(r)'F_t + ε_t(r): the few directions Ψ that the past predicts, and a VAR of F.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    lags : int
        The autocovariances whose sum gives the loadings. Raise it for seasonal curves.
    min_rank, max_rank, max_order : int
        The limits of the search. The rank is 0, and the forecast the mean, where the criterion prefers that
        or the curves show no serial dependence. The paper's own search starts from 1.
    criterion : {"bic", "hqc", "ffpe"}
        Chooses the rank and the VAR's order together. HQC chooses larger models, and the functional final
        prediction error larger still.
    rank, order : int, optional
        A number replaces the search in that direction.
    dynamics : {"var", "ar"}
        "ar" regresses each factor on its own past alone. The VAR still chooses rank and order.
    loadings : {"predictive", "pca"}
        "pca" takes the eigenfunctions of the covariance, as ordinary functional PCA does.
    each : bool
        Fit every series by itself, and test it for serial dependence.
    alpha : float
        The false discovery rate of those tests.
    test : {"bootstrap", "portmanteau"}
        Their null distribution. "portmanteau" rejects too often where volatility differs along the curve.

    Returns
    -------
    Dataset
        `rank` and `order`; `loadings(series, basis, factor)`, `factors(time, factor)`, `mean(series, basis)`
        and the VAR's `transition(lag, factor, factor_2)`. The evidence is `eigenvalues(component)`, their
        shares `explained(component)`, and `mse` and `criterion`, both `(rank_tried, order_tried)`. With
        `each`, all have a series dimension, as do `status`, `p_value`, `adjusted_p_value` and `dependent`.

    References
    ----------
    Otto and Salish, "Approximate factor models for functional time series".

    Examples
    --------
    >>> model = cp.predictive_factors(cp.simulate_predictive_factors(500, design="M5"))
    >>> int(model["rank"]), int(model.order), model.loadings.shape
    (3, 1, (1, 20, 3))
    """
    keywords = keywords_among(locals())
    settings = settings_from(Settings, keywords)
    if min_rank > max_rank:
        raise InputError(f"min_rank is {min_rank}, above a max_rank of {max_rank}. Raise max_rank.")
    if each:
        dims = DIMS | {"p_value": (), "trending": ()}
        kernel = partial(_fit_batch, settings=settings, bootstrap=test == "bootstrap")
        fits = fit_each(curves, kernel, dims, least=settings.least)
        panel, (variables, words) = fits.panel, _of_each(fits, settings, alpha)
    else:
        panel = as_panel(curves, least=settings.least)
        variables, words = _of_stack(panel, settings)
    sizes = {
        dim: size for dims, array in variables.values() for dim, size in zip(dims, array.shape, strict=True)
    }
    coords = {dim: np.arange(1, sizes[dim] + 1) for dim in COUNTED}
    return model_result(panel, SPEC.name, keywords, variables, coords, **words)


def _of_stack(panel: Panel, settings: Settings) -> tuple[dict[str, Any], dict[str, Any]]:
    if panel.tall:
        autocovariance_of(panel, settings.lags)  # one pass for all the lags
    require_variation(total := sum_of_squares(panel))
    fit = (
        _by_autocovariance(panel, settings)
        if panel.tall
        else ops.estimate_from_gram(gram_of(panel), settings)
    )
    lags = settings.lags
    if fit.order > lags and verdict_of(panel, lags).white:
        lags = int(fit.order)
    if settings.may_be_empty:
        fit = ops.without_factors(fit, np.asarray(verdict_of(panel, lags).white))
    rank, order, available = int(fit.rank), int(fit.order), int((fit.eigenvalues > 0).sum())
    if rank < (needed := settings.least_rank):
        raise InputError(
            f"These curves have {counted(available, 'direction')} for a factor, and {needed} "
            f"{'is' if needed == 1 else 'are'} needed. Lower rank, or raise lags."
        )
    directions = fit.directions[:, :rank] if rank else np.zeros((panel.mean.size, 0))
    if rank and not panel.tall:
        directions = combine_periods(panel, directions).reshape(-1, rank)
    found = ops.signed(fit, directions, np.asarray(total))
    variables = {name: (dims, found[name]) for name, dims in DIMS.items()}
    variables["loadings"] = ("series", "basis", "factor"), found["loadings"].reshape(*panel.shape[1:], rank)
    dynamics = f"a VAR({order})" if settings.dynamics == "var" else f"AR({order}) dynamics"
    share = f"{found['explained'][:rank].sum():.2%} of the variance"
    notes = _at_limits(fit.rank, fit.order, settings, panel.shape[1] * panel.shape[2])
    if untried := int(np.isnan(fit.mse[:available]).sum()):
        notes.append(f"Too few periods to try {counted(untried, 'pair')} of rank and order.")
    if not rank and available and settings.may_be_empty:
        best = np.nanmin(fit.criterion)
        notes.append(f"The mean's criterion is {fit.mean_criterion:.4g}, and the factors' best {best:.4g}.")
    conclusion = f"{counted(rank, 'factor')} with {dynamics}, {_how(settings)}: {share}."
    return variables, {
        "conclusion": conclusion if rank else f"No factor, {_how(settings)}: the forecast is the mean.",
        "evidence": [["eigenvalues", "explained"], ["mse"], ["criterion"]],
        "notes": notes,
        "diagnostics": diagnose(panel, lags),
    }


def _by_autocovariance(panel: Panel, settings: Settings) -> Fit:
    lags = np.array(settings.lags_used)
    means = autocovariance_of(panel, settings.lags)[lags] * (1 - lags / panel.shape[0])[:, None, None]
    values, directions = ops.leading_directions(means, settings)
    return ops.select(values, directions, *scores_and_norms(panel, directions), settings)


def _fit_batch(batch: Array, settings: Settings, bootstrap: bool) -> dict[str, Array]:
    fit = ops.estimate(batch, settings)
    principal = batch @ diagnostics.leading_pairs(batch.mT @ batch)[1]
    return ops.signed(fit, fit.directions, np.vecdot(batch, batch).sum(axis=-1)) | {
        "status": np.where(fit.rank >= settings.least_rank, OK, "too few dimensions"),
        "p_value": (wild_portmanteau if bootstrap else portmanteau)(batch, settings.lags),
        "trending": diagnostics.scores_trend(principal),
    }


def _of_each(fits: Fits, settings: Settings, alpha: float) -> tuple[dict[str, Any], dict[str, Any]]:
    adjusted, trending = adjusted_p_values(fits["p_value"]), fits["trending"] == 1
    dependent = adjusted <= alpha
    extra = {"adjusted_p_value": adjusted, "dependent": dependent, "trending": trending}
    verdict = diagnostics.Verdict(fits.fitted & ~dependent & ~trending, trending, fits["p_value"])
    return fits.variables | {name: (("series",), array) for name, array in extra.items()}, {
        "conclusion": (
            f"Rank {tally(fits['rank'])}; order {tally(fits['order'])}; {_how(settings)}. "
            f"{dependent.sum():,} of {fits.fitted.sum():,} series show serial dependence, "
            f"at a false discovery rate of {100 * alpha:g}%."
        ),
        "evidence": [["rank", "order", "p_value", "adjusted_p_value", "periods", "status"]],
        "notes": fits.notes + _at_limits(fits["rank"], fits["order"], settings, fits.panel.shape[2]),
        "diagnostics": diagnose_each(fits.panel.series, verdict, settings.lags, alpha=alpha)
        + diagnose_curves(fits.panel),
    }


def _how(settings: Settings) -> str:
    if settings.rank == 0 or (settings.rank and settings.order):
        return "as given"
    by = "by fFPE" if settings.criterion == "ffpe" else f"by {settings.criterion.upper()}"
    if settings.rank or settings.order:
        return f"the {'rank' if settings.rank else 'order'} as given and the other {by}"
    return by


def _at_limits(rank: Array, order: Array, settings: Settings, dimensions: int) -> list[str]:
    """A choice at the edge of the search may only show that the search was too narrow."""
    edges = {
        "rank": (rank == settings.max_rank) & (not settings.rank and dimensions > settings.max_rank),
        "order": (order == settings.max_order) & (not settings.order),
    }
    return [
        f"The {name}{f' of {edge.sum():,} series' if edge.ndim else ''} is the largest tried. "
        f"Try a larger max_{name}."
        for name, edge in edges.items()
        if edge.any()
    ]


SPEC = MethodSpec(
    name="predictive-factors",
    fit=predictive_factors,
    simulate=simulate_predictive_factors,
    counts={"rank": ("factor", "component"), "order": ()},
    forms={"factors": FORM},
    evidence={
        "criterion": Evidence("Information criterion"),
        "explained": Evidence("Share of the variance explained"),
        "mse": Evidence("One-step mean squared error"),
    },
    offer=Offer("curves", series=1, periods=12),
    formerly={"min_rank": 1, "test": "portmanteau"},
)
