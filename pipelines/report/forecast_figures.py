"""Charts and tables of forecasts and backtests."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...ops.types import Array
from ..config.words import counted, label
from ..methods.common.spec import Chart
from . import style
from .charts import BLUE, COLOURS, GREY, INK
from .points import Wording
from .tables import Table

SAMPLE_SERIES, CANDIDATES = 2, 64
# A series' periods up to the origin and its (time, point) values there, in the forecast's units.
Past = Callable[[str], tuple[Array, Array] | None]


def forecast_charts(forecast: xr.Dataset, wording: Wording, past: Past = lambda _: None) -> Iterator[Chart]:
    """For the first series that have a forecast: the next curve, and the path over the horizons."""
    for number, index in enumerate(_forecast_series(forecast), 1):
        one = forecast.isel(series=index).load()
        name = one["series"].item()
        history = past(name)
        if one.sizes["point"] > 1:
            yield _next_curve(f"forecast-{number}", one.isel(horizon=0), str(name), history, wording)
        if one.sizes["point"] > 1 and "share" in one and number == 1:
            yield _schedule(one.isel(horizon=0), str(name), wording)
        if one.sizes["point"] == 1 or one.sizes["horizon"] > 1:
            yield _path(f"forecast-path-{number}", one, str(name), history, wording)


def _forecast_series(forecast: xr.Dataset) -> list[int]:
    found: list[int] = []
    for start in range(0, forecast.sizes["series"], CANDIDATES):
        part = forecast["mean"].isel(horizon=0, series=slice(start, start + CANDIDATES))
        found += (start + np.flatnonzero(part.notnull().any("point").values)).tolist()
        if len(found) >= SAMPLE_SERIES:
            break
    return found[:SAMPLE_SERIES]


def _transform(forecast: xr.Dataset) -> str:
    units = forecast.attrs.get("units", "data")
    return "none" if units == "data" else units


def _label_values(axes: Axes, forecast: xr.Dataset, wording: Wording) -> None:
    wording.label_values(axes.yaxis, _transform(forecast))
    if not _has(forecast, "lower"):
        return
    mean, low, high = (forecast[name].values for name in ("mean", "lower", "upper"))
    if np.nansum(high - mean) > 1.2 * np.nansum(mean - low) and style.log_scale(axes):  # a log was undone
        axes.set_ylabel(f"{axes.get_ylabel()}, log scale")


def _has(forecast: xr.Dataset, name: str) -> bool:
    return name in forecast and bool(forecast[name].notnull().any())


def _band_name(forecast: xr.Dataset) -> str:
    return f"{100 * forecast.attrs['level']:g}% band" if "level" in forecast.attrs else "band"


def _next_curve(
    key: str, one: xr.Dataset, name: str, history: tuple[Array, Array] | None, wording: Wording
) -> Chart:
    x, mean = one["point"].values, one["mean"].values
    own = not np.allclose(x, np.linspace(0, 1, len(x)))
    when = label(one["time"].values[()]) if "time" in one.coords else "the next period"

    def draw(axes: Axes) -> None:
        entries = {"forecast": style.line(axes, x, mean, color=BLUE, linewidth=1.8, zorder=3)}
        for prefix, text, alpha in (("", _band_name(one), 0.2), ("curve_", "whole curve", 0.09)):
            if _has(one, f"{prefix}lower"):
                low, high = one[f"{prefix}lower"].values, one[f"{prefix}upper"].values
                entries[text] = style.band(axes, x, low, high, color=BLUE, alpha=alpha)
        if _has(one, "seen") and one["seen"].any():
            entries["seen"] = style.line(axes, x, np.where(one["seen"], mean, np.nan), color=INK, zorder=4)
        elif history and (known := np.isfinite(history[1][-1])).any():
            entries["previous"] = style.line(axes, x[known], history[1][-1, known], color=GREY, linewidth=1)
        style.legend(axes, entries)
        wording.label_points(axes.xaxis, own)
        _label_values(axes, one, wording)

    bands = "There are too few past errors for a band."
    if _has(one, "lower"):
        bands = (
            f"The darker {_band_name(one)} is for each point"
            + (", the lighter for the whole curve at once" if _has(one, "curve_lower") else "")
            + "."
        )
    return Chart(
        key,
        f"Forecast for {when}: {name}",
        bands + (f" The previous curve is that of {label(history[0][-1])}." if history else ""),
        f"The forecast curve of {name} for {when}, {style.extent(mean)}.",
        draw,
    )


def _schedule(one: xr.Dataset, name: str, wording: Wording) -> Chart:
    x, done = one["point"].values, one["share"].values.cumsum()

    def draw(axes: Axes) -> None:
        entries = {"forecast": style.line(axes, x, done, color=BLUE, linewidth=1.8, zorder=3)}
        entries["even pace"] = style.line(axes, x, np.arange(1, len(x) + 1) / len(x), color=GREY, linewidth=1)
        style.legend(axes, entries)
        wording.label_points(axes.xaxis, not np.allclose(x, np.linspace(0, 1, len(x))))
        axes.yaxis.set_major_formatter("{x:.0%}")
        axes.set(ylabel="Share of the volume so far", ylim=(0, 1.02))

    ends = f"The first point has {done[0]:.1%} of the volume, and the last {1 - done[-2]:.1%}."
    caption = f"An order worked at this pace aims at the period's average price. {ends}"
    return Chart("schedule", f"Trading schedule: {name}", caption, f"A line that rises to 100%. {ends}", draw)


def _path(
    key: str, one: xr.Dataset, name: str, history: tuple[Array, Array] | None, wording: Wording
) -> Chart:
    """At the last point, where a cumulative return is the whole period's, or else the middle one."""
    points, ahead = one["point"].values, counted(one.sizes["horizon"], "period")
    index = len(points) - 1 if _transform(one) == "cumulative-return" else len(points) // 2
    at = one.isel(point=index)
    time = np.atleast_1d(at["time"] if "time" in at.coords else at["horizon"])
    history = history if history and history[0].dtype.kind == time.dtype.kind else None
    kept = max(30, 4 * len(time))
    before = (history[0][-kept:], history[1][-kept:, index]) if history else None

    def draw(axes: Axes) -> None:
        dots = {"marker": "o"} if len(time) <= 6 else {}
        entries = {"forecast": style.line(axes, time, at["mean"].values, color=BLUE, zorder=3, **dots)}
        if _has(at, "lower"):
            low, high = at["lower"].values, at["upper"].values
            entries[_band_name(one)] = (
                style.band(axes, time, low, high, color=BLUE, alpha=0.2)
                if len(time) > 1
                else axes.vlines(time, low, high, color=BLUE, alpha=0.25, linewidth=7)
            )
        if before:
            entries["past"] = style.line(axes, *before, color=GREY, linewidth=1.1)
        style.legend(axes, entries)
        style.time_axis(axes, np.concatenate([before[0], time]) if before else time)
        _label_values(axes, one, wording)

    where = f"At {wording.point} {points[index]:g}."
    if np.allclose(points, np.linspace(0, 1, len(points))):
        where = f"At the {'last' if index == len(points) - 1 else 'middle'} point of each period."
    return Chart(
        key,
        f"{ahead} ahead: {name}",
        where * (len(points) > 1),
        f"The forecast of {name} over {ahead}, {style.extent(at['mean'].values)}.",
        draw,
    )


def backtest_charts(backtest: xr.Dataset) -> Iterator[Chart]:
    names = [str(name) for name in backtest["forecaster"].values]
    if np.isfinite(backtest["rmse"].values).any():
        yield _errors(backtest, names)
    if "loss" in backtest and len(names) > 1 and names[0] == "model" and backtest.sizes["origin"] > 1:
        yield _gains(backtest, names)


def _errors(backtest: xr.Dataset, names: list[str]) -> Chart:
    horizons, rmse = backtest["horizon"].values, backtest["rmse"].transpose("forecaster", "horizon").values

    def draw(axes: Axes) -> None:
        if len(horizons) == 1:
            bars = axes.barh(
                range(len(names)), rmse[:, 0], 0.65, color=[BLUE, *["#aab3c0"] * (len(names) - 1)]
            )
            axes.bar_label(bars, [style.number(each) for each in rmse[:, 0]], padding=3)
            style.name_rows(axes, np.array(names))
            axes.set(xlabel="RMSE", xmargin=0.2, ylim=(len(names) - 0.4, -0.6))
            axes.locator_params("x", nbins=4)
            axes.grid(False)
            return
        lines = axes.plot(horizons, rmse.T, marker="o" if len(horizons) <= 12 else "", linewidth=1.1)
        lines[0].set(linewidth=2.2, zorder=3)
        style.legend(axes, dict(zip(names, lines, strict=True)))
        style.whole_ticks(axes.xaxis)
        axes.set(xlabel="Periods ahead", ylabel="RMSE")

    best = names[int(np.nan_to_num(rmse[:, 0], nan=np.inf).argmin())]
    return Chart(
        "backtest",
        "Error out of sample",
        f"Root mean squared error over {counted(backtest.sizes['origin'], 'origin')}. Lower is better.",
        f"The RMSE of {', '.join(names)}. At horizon {horizons[0]}, the least is that of {best}.",
        draw,
    )


def _gains(backtest: xr.Dataset, names: list[str]) -> Chart:
    loss = backtest["loss"].isel(horizon=0).transpose("forecaster", "origin").values
    origins, gains = style.plottable(backtest["origin"].values), np.nancumsum(loss[1:] - loss[0], axis=1)

    def draw(axes: Axes) -> None:
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_prop_cycle(color=COLOURS[1:])
        lines = [style.line(axes, origins, each, linewidth=1.3) for each in gains]
        style.legend(axes, dict(zip(names[1:], lines, strict=True)))
        style.time_axis(axes, origins)
        axes.set_ylabel("Squared error saved")

    return Chart(
        "backtest-gains",
        "Where the model gains and loses",
        f"Each baseline's squared error less the model's at horizon {backtest['horizon'].values[0]}, "
        "summed over origins. A line rises while the model is better.",
        f"Running gains over {', '.join(names[1:])}, which end {style.extent(gains[:, -1])}.",
        draw,
    )


def backtest_tables(backtest: xr.Dataset) -> Iterator[Table]:
    scores = {"rmse": "RMSE", "mae": "MAE", "relative_mae": "To naive", "mape": "MAPE", "fe": "FE"}
    scores = {name: title for name, title in scores.items() if name == "rmse" or _has(backtest, name)}
    scores |= {
        name: title for name, title in (("dm_statistic", "DM"), ("dm_p_value", "p")) if name in backtest
    }
    rows: list[list[Any]] = []
    best = []
    for horizon in backtest["horizon"].values.tolist():
        part = backtest[list(scores)].sel(horizon=horizon)
        columns = [part[name].values.tolist() for name in ("forecaster", *scores)]
        best += (part["rmse"] == part["rmse"].min()).values.tolist()
        rows += [[horizon, *row] for row in zip(*columns, strict=True)]
    note = (
        "Bold is the least RMSE at each horizon. Errors are on the scale of the curves, and MAPE is in the "
        "data's units. To naive is the MAE as a multiple of the random walk's. DM is the "
        "Diebold-Mariano statistic, negative where the model beats that baseline, and p its p-value."
    )
    yield Table("Backtest", ["Horizon", "Forecaster", *scores.values()], rows, note, strong=best)
    shares = {"coverage": "Points inside", "curve_coverage": "Whole curves inside"}
    updating = {
        "rest_rmse": "RMSE before",
        "updated_rmse": "RMSE after",
        "updated_coverage": "Points inside the band",
    }
    each = json.loads(backtest.attrs.get("keywords", "{}")).get("seen") == "each"
    for title, names in (
        (f"Coverage of the {_band_name(backtest)}s", shares),
        ("Updating after each point" if each else "Updating the rest of a period", updating),
    ):
        if names := {name: text for name, text in names.items() if _has(backtest, name)}:
            columns = [backtest[name].values.tolist() for name in ("horizon", *names)]
            percent = [text for name, text in names.items() if name.endswith("coverage")]
            yield Table(
                title, ["Horizon", *names.values()], list(zip(*columns, strict=True)), percent=percent
            )
