"""`auto` against its targets, as a Markdown table, from the folder of real data."""

import argparse
import json
import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import exchange_calendars
import numpy as np
import pandas as pd
import xarray as xr
from measure import command
from panels import with_models, write_files
from rivals import pooled_regressions

import curvepanel as cp

Line = tuple[
    str, str, str, str, bool
]  # the data, the figure, its target, what was measured, and if it is met
NEW_YORK = {"timezone": "America/New_York"}
BARS = {"period": "XNYS", "step": "5min"}
# Each folder's source, grid, columns of price and volume, first origin, and target.
MARKETS = {
    "us_5min": (
        {"files": "{series}_5min.csv.gz", "time": "datetime"} | NEW_YORK,
        BARS | {"start": "2025-05-12", "end": "2026-03-11"},
        ("close", "volume"),
        104,
        0.95,
    ),
    "nasdaq_5min": (
        {"files": "{series}.us.txt.gz", "time": ["<DATE>", "<TIME>"], "timezone": "Europe/Warsaw"},
        BARS,
        ("<CLOSE>", "<VOL>"),
        51,
        0.975,
    ),
}
KALMAN = {"GE": 0.322, "ACN": 0.306, "ADBE": 0.343, "CVS": 0.239, "AAPL": 0.208, "FDX": 0.284}
POWER = {"NP": (1.738, 1.683), "PJM": (3.013, 2.862), "DE": (3.609, 3.413)}  # LEAR and the deep ensemble


def stored(folder: Path, source: dict[str, Any], grid: dict[str, Any], fields: dict[str, Any]) -> cp.Store:
    cp.run({"store": str(folder), "source": source, "curves": grid, "fields": fields})
    return cp.open(folder)


def at_most(data: str, figure: str, measured: Any, target: float) -> Line:
    return data, figure, f"at most {target:g}", f"{measured:.3f}", bool(measured <= target)


def coverage(data: str, test: xr.Dataset) -> Line:
    share = test["coverage"].item()
    return data, "Coverage of 90% bands", "88 to 92%", f"{share:.1%}", 0.88 <= share <= 0.92


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))


def intraday(data: Path, folder: Path) -> Iterator[Line]:
    """A bar with no trade is once a gap, as the rivals were made for, and once 0, as a volume has it."""
    for name, (source, grid, (price, volume), start, target) in MARKETS.items():
        fields = {
            "price": {"value": price, "kind": "price"},
            "traded": {"value": volume, "transform": "log", "reduce": "sum", "missing": [0]},
            "volume": {"value": volume, "kind": "volume"},
        }
        source = source | {"files": str(data / "prices" / name / source["files"])}
        store = stored(folder / name, source, grid, fields)
        for field, log, title in (("traded", np.log, "bars with trades"), ("volume", np.log1p, "all bars")):
            model, title = cp.auto(store.curves(field)), f"`{name}`, {title}"
            test = cp.backtest(model, start=start, refit=5, seen="each", keep=True)
            actual, mean, by_bar = (
                log(test[key].squeeze().values) for key in ("actual", "mean", "next_point")
            )
            ratio = test["rmse"].sel(forecaster="model") / test["rmse"].sel(forecaster="two-averages")
            yield at_most(title, "RMSE a day ahead, to the two averages'", ratio.item(), target)

            labels = {"time": model["time"], "series": model["series"]}
            values = store.observations(field).sel(labels)
            whole = (values["length"] == values.sizes["point"]).values
            values = values.where(store.curves(field)["status"].sel(labels) == 0).values
            rival = pooled_regressions(np.where(whole[:, None, None], log(values), np.nan))[start:]
            both = actual + 0 * (rival + by_bar)
            figure = "RMSE of the next bar, to two pooled regressions'"
            own, other = rms(both - by_bar), rms(both - rival)
            yield title, figure, "at most 1", f"{own / other:.3f} ({own:.3f} to {other:.3f})", own <= other
            bias = np.expm1(np.nanmean((mean - actual)[..., -1]))
            yield title, "Bias of the closing bar", "within 15%", f"{bias:+.1%}", abs(bias) <= 0.15
            yield coverage(title, test)
        if name == "us_5min":
            rmse = cp.backtest(cp.auto(store.curves("price")), start=start)["rmse"]
            ratio = rmse.sel(forecaster="model") / rmse.sel(forecaster="mean")
            yield at_most(f"`{name}` returns", "RMSE, to the mean's", ratio.item(), 1.005)


def bins(data: Path, folder: Path) -> Iterator[Line]:
    """The last 20 whole days. FDX's are of another half year than the others', and so it stands alone."""
    found = {}
    for names in (list(KALMAN)[:-1], ["FDX"]):
        source = {"files": str(data / "volume_15min/{series}.csv.gz"), "time": "time"} | NEW_YORK
        dates = {"start": "2019-07-01"} if names == ["FDX"] else {"end": "2019-06-28"}
        fields = {"volume": {"transform": "log", "reduce": "sum", "missing": [0]}}
        curves = stored(
            folder / names[0], source, {"period": "XNYS", "step": "15min"} | dates, fields
        ).curves()
        test = cp.backtest(cp.auto(curves.sel(series=names)), seen="each", keep=True).isel(horizon=0)
        days = np.flatnonzero(curves["length"].sel(time=test["time"]) == test.sizes["point"])[-20:]
        errors = abs(test["next_point"] / test["actual"] - 1).isel(origin=days).mean(["origin", "point"])
        found |= dict(zip(names, errors.values, strict=True))
    wins, name = sum(found[each] < KALMAN[each] for each in KALMAN), "`volume_15min`"
    pairs = ", ".join(f"{each} {found[each]:.3f} ({KALMAN[each]})" for each in KALMAN)
    yield name, "MAPE of the next bin (the Kalman filter's)", "lower on 4 of 6", f"{wins}: {pairs}", wins >= 4
    yield at_most(name, "Its average", np.mean([*found.values()]), round(np.mean([*KALMAN.values()]), 3))


def power(data: Path, folder: Path) -> Iterator[Line]:
    errors = []
    for name, (lear, deep) in POWER.items():
        source = {
            "files": str(data / f"electricity/{name}.csv.gz"),
            "time": 0,
            "name": name,
            "timezone": "UTC",
        }
        fields = {field: {"value": column} for column, field in enumerate(["price", "first", "second"], 1)}
        curves = stored(folder / name, source, {"period": "day", "step": "1h"}, fields).curves("price")
        model, began = cp.auto(curves, covariates=["first", "second"]), time.process_time()
        test = cp.backtest(model, start=curves.sizes["time"] - 728, refit=7)
        seconds, title = time.process_time() - began, f"`electricity`, {name}"
        errors.append(test["mae"].sel(forecaster="model").item())
        yield at_most(title, "MAE, against LEAR's", errors[-1], lear)
        yield at_most(title, "The same, against the deep ensemble's (an aim)", errors[-1], deep)
        yield coverage(title, test)
        yield title, "CPU time of the backtest", "about 120 s", f"{seconds:.0f} s", seconds <= 120
    average = round(np.mean([deep for _, deep in POWER.values()]), 3)
    yield at_most("`electricity`", "Average MAE, against the deep ensemble's", np.mean(errors), average)


def yields(data: Path, folder: Path) -> Iterator[Line]:
    table = pd.read_csv(data / "yields/fed_h15_monthly.csv", index_col="month", parse_dates=True)
    labels = {"time": table.index.values, "point": table.columns.astype(float).values}
    curves = cp.smooth(
        xr.DataArray(table.values, labels, ("time", "point")), basis="natural-spline", penalty=0
    )
    test, title = cp.backtest(cp.auto(curves), 12, start=120), "FED yields, 1 to 12 months"
    ratio = test["rmse"].sel(forecaster="model") / test["rmse"].sel(forecaster="random-walk")
    yield at_most(title, "RMSE, to the random walk's, at worst", ratio.max().item(), 1.02)
    least = test["coverage"].min().item()
    yield title, "Coverage of 90% bands, at worst", "at least 85%", f"{least:.1%}", least >= 0.85


def large(data: Path, folder: Path, days: int, series: int = 5000) -> Iterator[Line]:
    """The commands, on a simulated store."""
    folder, title = folder / f"large-{days}", f"{series:,} series × {days} days × 78 points"
    if not (folder / "raw").exists():
        calendar = exchange_calendars.get_calendar("XNYS", start="2022-01-03", end="2025-12-31")
        opens = calendar.opens[:days].dt.tz_localize(None).to_numpy("datetime64[ms]")
        write_files(folder, opens[:, None] + np.arange(78) * np.timedelta64(5, "m"), series, "parquet")
    source = {"files": "raw/*.parquet", "series": "symbol", "time": "time", "timezone": "UTC", "settle": 0}
    tables = {"source": source, "curves": BARS, "fields.volume": {"value": "price", "kind": "volume"}}
    (folder / "base.json").write_text(json.dumps(tables))
    config = with_models(folder, {"flow": {"method": "auto", "horizon": 1}})
    for stage in ("ingest", "smooth"):
        command(stage, config)
    began = os.times()
    peak = max(command(stage, config, "--memory", "2GB").peak for stage in ("fit", "forecast"))
    seconds, most = sum(os.times()[2:4]) - sum(began[2:4]), 120 * days / 500
    yield (
        title,
        "CPU time of `fit` and `forecast`",
        f"about {most:.0f} s",
        f"{seconds:.0f} s",
        seconds <= most,
    )
    yield title, "Their peak memory", "within 2,000 MB", f"{peak:,.0f} MB", peak <= 2000
    store = cp.open(folder / "panel.store")
    model, today = store.model("flow"), store.observations()[-1, :, :30].values
    began = time.process_time()
    cp.forecast(model, today=today)
    seconds = time.process_time() - began
    yield title, "CPU time of one bar's update", "about 1 s", f"{seconds:.1f} s", seconds <= 1


def main() -> None:
    parts: dict[str, Any] = {part.__name__: part for part in (intraday, bins, power, yields, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"of {', '.join(parts)}")
    parser.add_argument("--stores", type=Path, help="a folder in which to keep the stores for another run")
    parser.add_argument("--days", type=int, default=500, help="of the large panel")
    arguments = parser.parse_args()
    parts["large"] = partial(large, days=arguments.days)
    warnings.simplefilter("ignore", cp.ModelWarning)
    print("| Data | Figure | Target | Measured |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.parts:
            for *cells, met in parts[name](arguments.data.absolute(), arguments.stores or Path(scratch)):
                print(f"| {' | '.join(cells)}{'' if met else ', **missed**'} |", flush=True)


if __name__ == "__main__":
    main()
