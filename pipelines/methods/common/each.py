"""`each=True`: every series fitted on its own, in batches, over slabs of series.

A series is fitted from its first curve to its last, so a late start or a delisting fills nothing. Series
with the same span share a batch. A method uses it so:

    fits = fit_each(curves, partial(kernel, lags=lags), {"rank": (), "factors": ("time", "factor")}, least=8)
    model_result(fits.panel, name, keywords, fits.variables, conclusion=..., notes=fits.notes)
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from .... import InputError
from ....ops.curves.gaps import previous_index, same_spans, spans
from ....ops.stats.diagnostics import Verdict
from ....ops.types import Array
from ...config.warnings import warn
from ...config.words import counted, some_names
from ...execution.spill import spilled
from ...panel.slabs import Moments, Slab, joined
from ...panel.source import Curves
from ...panel.usable import Panel, as_panel

Kernel = Callable[..., Mapping[str, Array]]
Dims = Mapping[str, tuple[str, ...]]
Piece = tuple[Array, int, Array]  # some series, their first period, and their values of one variable
OK, SHORT, SPARSE = "ok", "too short", "mostly missing"
BATCH_BYTES = 2**23  # of curves given to a kernel at once
BATCH_SERIES = 1024  # and of short ones, whose tables of ranks and orders outgrow their curves
SLAB_BYTES = 2**26
RULE_BYTES = 2**25  # of a model that is forecast from at once


class _Job(NamedTuple):
    kernel: Kernel
    dims: Dims
    timed: tuple[Array, ...]
    least: int
    fill: str
    centre: bool


@dataclass(frozen=True, eq=False)
class Fits:
    panel: Panel  # for `model_result`
    arrays: dict[str, Array]  # series first; also `status`, and the `periods` of each series' span
    dims: Dims
    notes: list[str]

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    @property
    def fitted(self) -> Array:
        return self["status"] == OK

    @property
    def variables(self) -> dict[str, Any]:
        """For `model_result`. Series is the first dimension, or the second after time."""
        variables = {}
        for name, array in self.arrays.items():
            dims = self.dims.get(name, ())
            timed = dims[:1] == ("time",)
            names = ("time", "series", *dims[1:]) if timed else ("series", *dims)
            variables[name] = names, array.swapaxes(0, 1) if timed else array
        return variables

    def names(self, chosen: Array) -> str:
        """Some of the series that a mask picks, for a sentence."""
        return some_names(self.panel.series[chosen])


def fit_each(
    curves: Curves,
    kernel: Kernel,
    dims: Dims,
    *timed: Array,
    least: int,
    fill: Literal["mean", "previous", "skip"] = "mean",
    centre: bool = True,
) -> Fits:
    """Run `kernel(batch, *timed)` over all series that have `least` curves or more, and vary.

    A batch is (series, time, basis): without holes, centred if `centre`, and the kernel's to overwrite.
    A hole takes the series' mean or previous curve, or with "skip" its period is left out.
    `timed` arrays have a row for each period of the curves as given, and are cut to the batch's periods.
    The kernel must pickle. It returns arrays with series first, whose further dimensions `dims` names,
    time before any other. Their sizes may differ between batches: all become floats, padded with NaN.
    It may also return `status`: "ok", or in a few words why a series has no fit. Such a series
    keeps only the variables named `forecast_…`.
    """
    panel = as_panel(curves, fill="none", least=0)
    rows = np.flatnonzero(panel.present.any(axis=1))
    if len(rows) < least:
        raise InputError(
            f"This model needs {least} periods or more, and {len(rows)} have a curve. "
            "Add data, or ask for fewer lags."
        )
    panel = replace(panel, rows=rows)
    engine, timed = panel.source.engine, tuple(each[rows] for each in timed)
    slabs = panel.series_slabs(min(SLAB_BYTES, engine.task_bytes // 8))
    job = _Job(kernel, dims, timed, least, fill, centre)
    tasks = [partial(_fit_slab, slab, job) for slab, _ in slabs]
    statuses, moments, blocks = [], [], {name: [] for name in dims}
    for status, own, found in engine.stream("fitting each series", tasks):
        statuses.append(status)
        moments.append(own)
        for name, block in found.items():
            blocks[name].append(spilled(block, len(block) / panel.shape[1]) if block.ndim > 2 else block)
    panel = replace(panel, own_moments=joined(moments))
    first, stop = spans(panel.present)
    arrays = {"status": np.concatenate(statuses), "periods": stop - first}
    fits = Fits(panel, arrays, dims, [])
    refused = [
        f"{chosen.sum():,} series ({status}): {fits.names(chosen)}"
        for status in sorted(set(fits["status"]) - {OK})
        for chosen in [fits["status"] == status]
    ]
    if not fits.fitted.any():
        raise InputError(
            f"No series can be fitted: {'; '.join(refused)}. Each needs {least} curves or more, that vary."
        )
    arrays.update({name: _joined(blocks.pop(name)) for name in dims})
    fits.notes.extend([f"No fit for {each}." for each in refused] + list(_treatment(fits, fill)))
    warn([" ".join(fits.notes)])
    return fits


def series_fill(fill: str) -> Literal["previous", "skip"]:
    """What a trend method's keyword means for a series by itself, which has no others to be filled from."""
    return "previous" if fill == "previous" else "skip"


def pop_verdict(fits: Fits) -> Verdict:
    """Take out the fields of a `Verdict` that the kernel gave."""
    white, trending, dependence = map(fits.arrays.pop, Verdict._fields)
    return Verdict(white == 1, trending == 1, dependence)


def tally(values: Array) -> str:
    """How often each count was found, as in "1 in 40 series, 2 in 12". NaN is passed over."""
    found, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    parts = [f"{value:g} in {count:,}" for value, count in zip(found, counts, strict=True)]
    return ", ".join([f"{parts[0]} series", *parts[1:]])


def _treatment(fits: Fits, fill: str) -> Iterator[str]:
    if (partial_ := fits.fitted & (fits["periods"] < fits.panel.shape[0])).any():
        yield (
            f"Fitted {partial_.sum():,} series from a late start or to an early end: {fits.names(partial_)}."
        )
    spanned = fits["periods"][fits.fitted].sum()
    if holes := int(spanned - fits.panel.present[:, fits.fitted].sum()):
        missing = f"{counted(holes, 'missing curve')} ({holes / spanned:.1%})"
        yield (
            f"Passed over {missing}."
            if fill == "skip"
            else f"Filled {missing} with the series' {fill} curve."
        )


def span_status(present: Array, least: int) -> Array:
    """For (time, series) marks: a series needs `least` curves, and half of those in its span."""
    (first, stop), count = spans(present), present.sum(axis=0)
    status = np.where(count < least, SHORT, np.where(2 * count < stop - first, SPARSE, OK))
    return status.astype(object)


def batches(present: Array, chosen: Array, most: int, skip: bool) -> Iterator[tuple[Array, Array]]:
    """The chosen series in batches of about `most` curves, and the periods that each batch is fitted on."""
    for members, start, end in same_spans(present, chosen, most):
        holed = skip & ~present[start:end, members].all(axis=0)
        if not holed.all():
            yield members[~holed], np.arange(start, end)
        yield from ((np.array([each]), np.flatnonzero(present[:, each])) for each in members[holed])


def each_rule(
    model: xr.Dataset, horizon: int, names: Sequence[str], rule: Callable[..., Array | None]
) -> Array:
    """A `Form.rule` from `rule(*variables)` for each series, which gives (horizon, basis) moves or None.

    A series that has curves enough and nothing to follow stays at its mean.
    """
    status, held = model["status"].values, model[list(names)]
    moves = np.zeros((horizon, len(status), model.sizes["basis"]))
    moves[:, unfitted := np.isin(status, (SHORT, SPARSE))] = np.nan
    width = max(1, RULE_BYTES * len(status) // held.nbytes)
    for start in range(0, len(status), width):  # a stored model is read a part at a time
        part = held.isel(series=slice(start, start + width))
        arrays = [part[name].transpose("series", ...).values for name in names]
        for series in np.flatnonzero(~unfitted[start : start + width]):
            if (found := rule(*(each[series] for each in arrays))) is not None:
                moves[:, start + series] = found
    return moves


def _fit_slab(slab: Slab, job: _Job) -> tuple[Array, Moments, dict[str, Array]]:
    kernel, dims, timed, least, fill, centre = job
    block, moments = replace(slab, fill="mean").centred()
    count, status = slab.present.sum(axis=0), span_status(slab.present, least)
    rounding = 1e-29 * count * np.vecdot(moments.reference, moments.reference)
    status[(status == OK) & (np.einsum("tjb,tjb->j", block, block) <= rounding)] = "constant"
    moments.offset[count == 0] = np.nan
    pieces: dict[str, list[Piece]] = {name: [] for name in dims}
    most = min(BATCH_BYTES // block[0, 0].nbytes, BATCH_SERIES * len(block))
    for members, rows in batches(slab.present, status == OK, most, fill == "skip"):
        batch, start, end = block[rows, members[:, None]], int(rows[0]), int(rows[-1]) + 1
        if fill == "previous" and (count[members] < end - start).any():
            latest = previous_index(slab.present[start:end, members].T, 1)
            batch = batch[np.arange(len(members))[:, None], latest]
            shift = batch.mean(axis=1)
            batch -= shift[:, None]
            moments.offset[members] += shift
        if not centre:
            batch += (moments.reference + moments.offset)[members, None]
        found = kernel(np.ascontiguousarray(batch), *(each[rows] for each in timed))
        status[members] = found.get("status", OK)
        good = status[members] == OK
        for name in dims:
            if (kept := good | name.startswith("forecast_")).any():
                part = found[name][kept]
                if dims[name][:1] == ("time",) and len(rows) < end - start:
                    part = np.full((len(part), end - start, *part.shape[2:]), np.nan)
                    part[:, rows - start] = found[name][kept]
                pieces[name].append((members[kept], start, part))
    return (
        status,
        moments,
        {name: _gather(pieces.pop(name), dims[name], *slab.present.shape) for name in dims},
    )


def _gather(pieces: list[Piece], dims: tuple[str, ...], periods: int, series: int) -> Array:
    """One variable of a slab's series."""
    shape = np.max([[0] * len(dims), *(part.shape[1:] for *_, part in pieces)], axis=0).astype(int)
    whole = np.full(
        (series, *(periods if dim == "time" else size for dim, size in zip(dims, shape, strict=True))), np.nan
    )
    for members, start, part in pieces:
        corner = (start if dim == "time" else 0 for dim in dims)
        whole[members, *(slice(at, at + size) for at, size in zip(corner, part.shape[1:], strict=True))] = (
            part
        )
    return whole


def _joined(blocks: list[Array]) -> Array:
    """One variable of all series. Blocks in memory are given up as they go, so that none is held twice."""
    shape = np.max([block.shape[1:] for block in blocks], axis=0).astype(int).tolist()

    def padded(block: Array) -> Array:
        if not block.size:
            return np.broadcast_to(np.nan, (len(block), *shape))
        ends = [(0, size - own) for size, own in zip((len(block), *shape), block.shape, strict=True)]
        return np.pad(block, ends, constant_values=np.nan)

    if not all(isinstance(block, np.ndarray) for block in blocks):
        return np.concatenate(list(map(padded, blocks)))
    stop = sum(map(len, blocks))
    whole = np.empty((stop, *shape))
    while blocks:
        start = stop - len(blocks[-1])
        whole[start:stop], stop = padded(blocks.pop()), start
    return whole
