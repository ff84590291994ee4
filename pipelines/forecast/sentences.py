"""Forecasts and backtests in sentences."""

from collections.abc import Iterator
from typing import Any

from ...storage.store.lineage import read_record
from ...storage.store.repository import Snapshot

Summary = dict[str, Any]
COLUMNS = {"rmse": "RMSE", "mae": "MAE", "fe": "FE", "dm_p_value": "p-value"}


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
        yield f"  {'horizon':>7}  {'forecaster':<13}" + "".join(f"{title:>11}" for title in COLUMNS.values())
        for index, step in enumerate(found["horizons"]):
            for entrant in sorted(found["rmse"], key=lambda entrant: found["rmse"][entrant][index]):
                cells = (found[key][entrant][index] for key in COLUMNS)
                row = "".join(" " * 11 if cell is None else f"{cell:>#11.4g}" for cell in cells)
                yield f"  {step:>7}  {entrant:<13}{row}".rstrip()
        yield "  A p-value is that of the Diebold-Mariano test against the model."
        for index, step in enumerate(found["horizons"]):
            yield f"  Horizon {step}: {_coverage(found, index)}{_update(found, index)}."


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
    if "updated_rmse" not in found:
        return ""
    before, after = found["rest_rmse"][index], found["updated_rmse"][index]
    if after is None:
        return "; too few origins to judge updating"
    return f"; updating took the RMSE of the rest from {before:#.4g} to {after:#.4g}"
