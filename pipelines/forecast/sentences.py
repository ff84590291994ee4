"""Forecasts and backtests in sentences."""

from collections.abc import Iterator
from typing import Any

from ...storage.store.lineage import read_record
from ...storage.store.repository import Snapshot

Summary = dict[str, Any]
COLUMNS = {
    "rmse": "RMSE",
    "mae": "MAE",
    "relative_mae": "to naive",
    "mape": "MAPE",
    "fe": "FE",
    "dm_p_value": "p-value",
}


def describe_forecasts(snapshot: Snapshot) -> Summary:
    """The entries that `show` adds to a store's summary."""
    described: Summary = {}
    for stage in ("forecast", "backtest"):
        for name in snapshot.children(f"{stage}s"):
            found = read_record(snapshot, f"{stage}s/{name}")["summary"]
            stale = found["model"] != read_record(snapshot, f"models/{name}").get("fingerprint")
            described.setdefault(stage, {"models": {}})["models"][name] = found | {"stale": stale}
    return described


def forecast_lines(summary: Summary) -> Iterator[str]:
    for name, found in summary.get("models", {}).items():
        yield f"{name}: {found['conclusion']}"
        yield from _remarks(found)


def backtest_lines(summary: Summary) -> Iterator[str]:
    for name, found in summary["models"].items():
        yield f"{name}: {found['conclusion']}"
        yield from _remarks(found)
        keys = [key for key in COLUMNS if key == "dm_p_value" or any(found.get(key, {}).get("model", ()))]
        width = max(13, *map(len, found["rmse"]))
        yield f"  {'horizon':>7}  {'forecaster':<{width}}" + "".join(f"{COLUMNS[key]:>11}" for key in keys)
        for index, step in enumerate(found["horizons"]):
            for entrant in sorted(found["rmse"], key=lambda entrant: found["rmse"][entrant][index]):
                cells = (found[key][entrant][index] for key in keys)
                row = "".join(" " * 11 if cell is None else f"{cell:>#11.4g}" for cell in cells)
                yield f"  {step:>7}  {entrant:<{width}}{row}".rstrip()
        yield "  A p-value is that of the Diebold-Mariano test against the model."
        for index, step in enumerate(found["horizons"]):
            yield f"  Horizon {step}: {_coverage(found, index)}{_update(found, index)}."
            if loss := found.get("pinball", {index: None})[index]:
                yield f"    The quantiles' mean pinball loss is {loss:#.4g}."


def _remarks(found: Summary) -> Iterator[str]:
    yield from (f"  {line}" for line in found["notes"])
    yield from (f"  Warning: {line}" for line in found["warnings"])
    if found.get("stale"):
        yield "  Warning: the model has been fitted again since."


def _coverage(found: Summary, index: int) -> str:
    if (values := found["coverage"][index]) is None:
        return "too few origins to judge the bands"
    curves = found["curve_coverage"][index]
    return f"{100 * found['level']:g}% bands held {values:.1%} of the values and {curves:.1%} of whole curves"


def _update(found: Summary, index: int) -> str:
    if "updated_rmse" not in found or (index and found.get("seen") == "each"):
        return ""
    before, after = found["rest_rmse"][index], found["updated_rmse"][index]
    if after is None:
        return "; too few origins to judge updating"
    what = "each next point" if found.get("seen") == "each" else "the rest"
    return f"; updating took the RMSE of {what} from {before:#.4g} to {after:#.4g}"
