"""Smoothing and evaluating labelled arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import ValidationError

from ... import InputError
from ...ops.curves.blocks import Smoothed, unfitted
from ...ops.types import Array
from ..config.errors import explain_keyword
from ..config.keywords import keywords_among
from ..config.smoothing import BasisName, Smoothing
from ..execution.engine import Engine, current_engine
from .blocks import STATUS_ATTRS, VARIABLES, OutOfDomain, smooth_block
from .space import Space, make_space, space_of


@dataclass(frozen=True, eq=False)
class Link:
    """Curves' way back to their observations, in their `encoding`. Copies share it, and pickles drop it."""

    values: xr.DataArray
    beside: Callable[[str], xr.DataArray] | None = None  # those of another field of the store, by its name

    def __deepcopy__(self, _: Any) -> "Link":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def smooth(
    values: xr.DataArray | ArrayLike,
    *,
    basis: BasisName = "bspline",
    size: int | None = None,
    penalty: Literal["gcv"] | float = "gcv",
    transform: str = "none",
    fill: Literal["none", "previous"] = "none",
    min_coverage: float = 0.1,
    max_end_gap: float = 0.1,
    support: tuple[float, float] | None = None,
    outside: Literal["error", "ignore"] = "error",
) -> xr.Dataset:
    """Turn observations into curves, lazily if they are backed by Dask. The keywords are `[smooth]`'s.

    Parameters
    ----------
    values : DataArray or array
        (time, series, point), with NaN for a gap. A numeric `point` coordinate gives the points' own
        positions.
    basis : {"bspline", "fourier", "natural-spline"}
        Fourier suits curves that end where they began, and natural splines suit uneven points.
    size : int, optional
        The number of basis functions. By default 16, or 15 for Fourier, and no more than the points.
    penalty : "gcv" or float
        The weight of ∫ f''². "gcv" chooses each curve's own, and 0 is plain least squares.
    transform : str
        "none", "log", "log1p", "logit", or "cumulative-return", the log of each price over the period's
        first. "density" and "return-density" take a period's values, or its log returns, as a sample, and
        make its density the curve.
    fill : {"none", "previous"}
        "previous" carries the last value through a gap, as for a price that did not trade.
    min_coverage : float
        The least share of a curve's points that must be observed.
    max_end_gap : float
        The longest gap at either end, as a share of the period.
    support : (float, float), optional
        The range that a density is drawn over.
    outside : {"error", "ignore"}
        What becomes of a sample's values beyond that range.

    Returns
    -------
    Dataset
        `coefficients(time, series, basis)` in an orthonormal basis, NaN for a missing curve; and each
        curve's `count` of points, root mean square `error`, `penalty` and `status`, all `(time, series)`.

    Examples
    --------
    >>> prices = 100 + np.random.default_rng(0).normal(size=(30, 4, 78)).cumsum(axis=2)
    >>> cp.smooth(prices, size=12, transform="cumulative-return").coefficients.shape
    (30, 4, 12)
    """
    try:
        settings = Smoothing(**keywords_among(locals()))
    except ValidationError as error:
        raise InputError(f"smooth: {explain_keyword(error)}") from None
    array = labelled(values, "point")
    positions: tuple[float, ...] = ()
    if "point" in array.coords and "length" not in array.coords:
        array = array if array.indexes["point"].is_monotonic_increasing else array.sortby("point")
        if array["point"].dtype.kind not in "iuf" or not array.indexes["point"].is_unique:
            raise InputError(
                "smooth: the point coordinate must be distinct numbers. Drop it to space points evenly."
            )
        positions = tuple(array["point"].values.astype(float).tolist())
    space = make_space(settings, array.sizes["point"], positions, array.attrs.get("kind"))
    periods, _, points = array.shape
    lengths = np.broadcast_to(array["length"].values if "length" in array.coords else points, periods)
    kernel = partial(_smooth_array, settings=settings, space=space)
    labels = np.minimum(lengths, points), array["time"].values, array["series"].values
    fields = (
        _lazily(kernel, array.data, labels, space)
        if array.chunks
        else _eagerly(kernel, array.values, labels, space)
    )
    dims = ("time", "series", "basis")
    curves = xr.Dataset(
        {name: (dims[: field.ndim], field) for name, field in zip(VARIABLES, fields, strict=True)},
        {name: coordinate for name, coordinate in array.coords.items() if "point" not in coordinate.dims},
    )
    curves["status"].attrs = dict(STATUS_ATTRS)
    curves = curves.assign_coords(basis=space.coordinate())
    curves.encoding["observations"] = Link(array)
    return curves


def _smooth_array(values: Array, *labels: Array, settings: Smoothing, space: Space) -> Smoothed:
    """As `smooth_block`, for values that no reader has vetted."""
    lengths, time, series = labels
    values = np.asarray(values, float)
    with np.errstate(invalid="ignore", over="ignore"):
        fitted = smooth_block(values, lengths, time, series, settings, space)
    if (suspect := fitted.status != 0).any() and np.isinf(values[suspect]).any():
        row, column, point = np.argwhere(np.isinf(values))[0]
        raise OutOfDomain("none", values[row, column, point], time[row], series[column], point)
    return fitted


def _eagerly(kernel: Any, values: Array, labels: tuple[Array, Array, Array], space: Space) -> Smoothed:
    lengths, time, series = labels
    out = Smoothed(
        *(
            np.empty(values.shape[:2] + like.shape[1:], like.dtype)
            for like in unfitted((0,), space.basis.size)
        )
    )

    def fit(rows: slice) -> None:
        for whole, field in zip(out, kernel(values[rows], lengths[rows], time[rows], series), strict=True):
            whole[rows] = field

    engine = current_engine()
    engine = Engine() if engine.client else engine  # the array is here already
    step = max(1, 2**22 // values[0].size)
    engine.map("smoothing", [partial(fit, slice(row, row + step)) for row in range(0, len(values), step)])
    return out


def _lazily(kernel: Any, values: Any, labels: tuple[Array, Array, Array], space: Space) -> list[Any]:
    import dask.array as da

    values = values.rechunk({2: -1})
    arguments: list[Any] = [values, "tsp"]
    for each, index in zip(labels, "tts", strict=True):
        chunks: Any = (values.chunks["ts".index(index)],)
        arguments += [da.from_array(each, chunks), index]
    meta = np.empty((0, 0), object)
    fits = da.blockwise(kernel, "ts", *arguments, concatenate=True, meta=meta)
    fields = []
    for index, like in enumerate(unfitted((0, 0), space.basis.size)):
        axes, new = ("tsb", {"b": space.basis.size}) if like.ndim == 3 else ("ts", None)
        fields.append(da.blockwise(tuple.__getitem__, axes, fits, "ts", index, None, new_axes=new, meta=like))
    return fields


def labelled(values: xr.DataArray | ArrayLike, last: str) -> xr.DataArray:
    """Values as (time, series, `last`). A missing series or last dimension gets size 1."""
    dims = ("time", "series", last)
    if not isinstance(values, xr.DataArray):
        data: Any = values if hasattr(values, "dask") else np.asarray(values)
        values = xr.DataArray(data, dims=dims[: data.ndim] if 1 <= data.ndim <= 3 else None)
    if not set(values.dims) <= set(dims) or not values.size or values.dtype.kind not in "iuf":
        raise InputError(
            f"Expected numbers with dimensions {dims}, and got {values.dtype} with {dict(values.sizes)}. "
            "Rename the dimensions, or check the selection."
            + (
                " Observations become curves through `smooth`."
                if "point" in values.dims and last == "basis"
                else ""
            )
        )
    return values.expand_dims([dim for dim in dims if dim not in values.dims]).transpose(*dims)


def evaluate(curves: xr.Dataset | xr.DataArray, points: ArrayLike | None = None) -> xr.DataArray:
    """The values of curves at points.

    Parameters
    ----------
    curves : Dataset or DataArray
        Curves, or any array with their `basis` dimension, such as a model's `loadings`.
    points : array, optional
        In the curves' own positions if they have any, else in [0, 1]. By default the observed points.

    Returns
    -------
    DataArray
        With a last dimension `point` in place of `basis`. A transform is not undone.

    Examples
    --------
    >>> curves = cp.smooth(np.ones((3, 2, 20)))
    >>> cp.evaluate(curves, [0.0, 0.5]).shape
    (3, 2, 2)
    """
    array = coefficients_of(curves)
    space = space_of(array)
    if space is None:
        raise InputError(
            "evaluate: these coefficients name no whole basis. Pass curves made by `smooth` or a store."
        )
    at = space.observed if points is None else np.atleast_1d(np.asarray(points, float))
    array = array.transpose(..., "basis")
    coords = {
        name: each for name, each in array.coords.items() if "basis" not in each.dims and name != "length"
    }
    return xr.DataArray(array.data @ space.design(at).T, coords | {"point": at}, (*array.dims[:-1], "point"))


def coefficients_of(curves: Any) -> Any:
    if not isinstance(curves, xr.Dataset):
        return curves
    if "coefficients" not in curves:
        raise InputError("This Dataset holds no `coefficients`. Pass curves, or one of its variables.")
    return curves["coefficients"]
