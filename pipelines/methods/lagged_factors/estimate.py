"""The two estimators of Guo, Qiao, Wang and Wang on a panel, apart from their labels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from .... import InputError
from ....ops.curves.bases import Basis
from ....ops.linalg.eigen import loading_signs, signs
from ....ops.linalg.loadings import dual, varimax
from ....ops.methods import functional_factors as ops
from ....ops.methods.sparse_loadings import Sparse, Sparsity
from ....ops.stats.ranks import ratio_rank, searched_ratios
from ....ops.types import Array
from ...config.keywords import settings_from
from ...panel.reductions import autocovariance_of, combine_periods, combine_series, inner_products
from ...panel.scores import principal_scores, require_variation
from ...panel.usable import Panel
from ..common.refitted import Dynamics, Factors, factor_form
from ..common.spec import Evidence, Form, Keywords
from .matrix import Projected, eigenpairs_of_m, projected_weight
from .sparse import sparse_loadings

Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Ridge = Literal["auto"] | Size
EVIDENCE = {"ratio": Evidence("Ratios of successive eigenvalues")}


@dataclass(frozen=True)
class Settings:
    """The keywords of `functional_factors` that shape the estimate. `scalar_factors` has the first six."""

    lags: int = 4
    weight: Literal["projected", "none", "diagonal"] = "projected"
    directions: int = 12
    rank: Literal["ratio"] | int = "ratio"
    ridge: Ridge = 0.0
    seed: int = 0
    sparse: Literal["row", "column"] | None = None
    threshold: float | None = None
    nonzero: int | None = None
    folds: int = 5
    orthogonal: bool = False
    varimax: bool = False

    @property
    def least_periods(self) -> int:
        return (self.lags + 2) * (self.folds if self.sparse else 1)


class Estimate(NamedTuple):
    eigenvalues: Array
    ratios: Array
    loadings: Array  # (series, factor), or for scalar factors (series, basis, factor)
    factors: Array  # (time, factor, basis), or (time, factor)
    projection: Array
    sparse: Sparse | None = None
    residual: float = 0.0  # relative, of the eigenvectors where they were found by iteration
    whitened: Array | None = None  # the (time, ·) random projections, where the weight holds them


def fit_factor_curves(panel: Panel, settings: Settings) -> Estimate:
    """Scalar loadings and factor curves (eq. 1)."""
    periods, series, size = panel.shape
    lags, rank = settings.lags, settings.rank
    _require_rank(rank, series, f"there are {series} series")
    projection = ops.random_projection(panel.series, settings.directions, settings.seed)
    weight, width, whitened = settings.weight, periods, None
    if weight == "projected":
        weight = projected_weight(panel, settings.directions, settings.seed)
        width, whitened = lags * settings.directions * size, weight.whitened
    possible = min(series, size * min(periods - 1, width))

    def choose(values: Array) -> int:
        return _select(values, possible, periods, settings)[1]

    least = 0 if rank == "ratio" else rank + 8
    values, vectors, residual = eigenpairs_of_m(panel, lags, weight, least, choose)
    ratios, rank = _select(values, possible, periods, settings)
    _require_rank(rank, len(values), f"the curves allow {len(values)}")
    loadings, sparse = vectors[:, :rank], None
    if settings.sparse and isinstance(weight, Projected):
        if settings.nonzero and not rank <= settings.nonzero <= series:
            raise InputError(
                f"nonzero is {settings.nonzero}. Set it from the rank, {rank}, to the {series} series."
            )
        asked = Sparsity(
            settings.sparse, rank, settings.threshold, settings.nonzero, settings.folds, settings.orthogonal
        )
        sparse = sparse_loadings(panel, lags, weight, asked)
        loadings = sparse.loadings
    if settings.varimax:
        loadings = varimax(loadings)
    if settings.varimax or settings.sparse == "column":
        loadings = ops.strongest_first(loadings, values, vectors)
    loadings = loadings * signs(loadings) + 0.0  # no negative zeros
    factors = combine_series(panel, dual(loadings))
    return Estimate(values, ratios, loadings, factors, projection, sparse, residual, whitened)


def fit_scalar_factors(panel: Panel, settings: Settings) -> Estimate:
    """Loading curves and scalar factors (eq. 26). M = TT' for a narrow T, whose SVD gives its eigenpairs."""
    periods, series, size = panel.shape
    lags, scores, whitened = settings.lags, None, None
    projection = ops.random_projection(panel.series, size * settings.directions, settings.seed)
    projection = projection.reshape(series, size, -1)
    if settings.weight == "projected":
        whitened = ops.whiten(inner_products(panel, projection)[:, :, None], Basis("steps", 1))
        root = combine_periods(panel, ops.lagged_root(whitened, lags)).reshape(series * size, -1)
    elif panel.tall:
        root = np.hstack(list(autocovariance_of(panel, lags)[1:]))
    else:
        scores = principal_scores(panel)
        root = scores.values.T @ ops.lagged_root(scores.values, lags)
    possible = min(series * size, periods - 1, min(root.shape) if scores is None else periods)
    values, vectors = ops.eigenpairs_of_root(root, possible)
    ratios, rank = _select(values, possible, periods, settings)
    most = vectors.shape[1]
    _require_rank(rank, most, f"the curves, lags and directions allow {most}")
    loadings = vectors[:, :rank] if scores is None else scores.lift(vectors[:, :rank])[0].reshape(-1, rank)
    factors = inner_products(panel, loadings.reshape(series, size, rank))
    flips = loading_signs(loadings, factors)
    loadings = (loadings * flips).reshape(series, size, rank)
    return Estimate(values, ratios, loadings, factors * flips, projection, whitened=whitened)


def form_of(
    fit: Callable[[Panel, Settings], Estimate], dynamics: Dynamics, leftover: Dynamics | None = None
) -> Form:
    def least(keywords: Keywords) -> int:
        return settings_from(Settings, keywords).least_periods

    return factor_form(partial(_factors, fit), dynamics, least, leftover)


def _factors(fit: Callable[[Panel, Settings], Estimate], panel: Panel, keywords: Keywords) -> Factors:
    estimate = fit(panel, settings_from(Settings, keywords))
    return Factors(estimate.loadings, estimate.factors)


def describe(estimate: Estimate, settings: Settings) -> tuple[dict[str, Any], dict[str, Any], str]:
    """The variables and coordinates that both models have, and how the rank came about."""
    values, ratios, rank = estimate.eigenvalues, estimate.ratios, estimate.loadings.shape[-1]
    variables = {
        "rank": rank,
        "eigenvalues": ("component", values),
        "ratio": ("component", np.pad(ratios, (0, len(values) - len(ratios)), constant_values=np.nan)),
    }
    how = f"where the {'ridge-modified ' if settings.ridge else ''}ratio of successive eigenvalues is least"
    how = how if len(ratios) else "the most that there can be"
    coords = {"component": np.arange(1, len(values) + 1), "factor": np.arange(1, rank + 1)}
    return variables, coords, how if settings.rank == "ratio" else "as given"


def _select(values: Array, possible: int, periods: int, settings: Settings) -> tuple[Array, int]:
    require_variation(values[0])
    ratios = searched_ratios(values, possible, periods, settings.ridge)
    return ratios, ratio_rank(ratios) if settings.rank == "ratio" else settings.rank


def _require_rank(rank: str | int, most: int, reason: str) -> None:
    if isinstance(rank, int) and rank > most:
        raise InputError(f"rank is {rank}, and {reason}. Set it to {most} or less.")
