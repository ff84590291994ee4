"""What the papers' methods find in the returns, volume and volatility of real stocks, as a Markdown table.

python benchmarks/fields.py [FOLDER], where FOLDER keeps the stores. CURVEPANEL_DATA names the real data.
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

from panels import METHODS
from vendor import DATA

import curvepanel as cp

SOURCES = {
    "us_5min": (
        {"files": "{series}_5min.csv.gz", "time": "datetime", "timezone": "America/New_York"},
        "close",
        "volume",
    ),
    "nasdaq_5min": (
        {"files": "*.gz", "time": ["<DATE>", "<TIME>"], "timezone": "Europe/Warsaw"},
        "<CLOSE>",
        "<VOL>",
    ),
}
FIELDS = {
    "returns": {"kind": "price"},
    "volume": {"kind": "volume"},
    "volatility": {"kind": "volatility", "of": "returns"},
}


def fitted(name: str, folder: Path) -> dict[str, Any]:
    """The summary of each method's model of each field, with its defaults."""
    source, price, volume = SOURCES[name]
    values = {"returns": {"value": price}, "volume": {"value": volume}}
    config = {
        "store": str(folder / name),
        "source": source | {"files": str(DATA.absolute() / "prices" / name / source["files"])},
        "curves": {"period": "XNYS", "step": "5min"},
        "fields": {field: keys | values.get(field, {}) for field, keys in FIELDS.items()},
        "models": {
            f"{field}-{each}": {"method": each, "field": field} for field in FIELDS for each in METHODS
        },
    }
    return cp.run(config)["fit"]["models"]


def gain(store: Path, name: str) -> float:
    """The RMSE of a model's forecasts a day ahead, over that of the mean, on the last third of the days."""
    model = cp.open(store).model(name)
    error = cp.backtest(model, start=2 * model.sizes["time"] // 3, refit=10)["rmse"].sel(horizon=1)
    return float(error[0] / error.sel(forecaster="mean"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cp.ModelWarning)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(*sys.argv[1:2] or [scratch])
        print("| Data | Field | Series | Method | Conclusion | RMSE, to the mean's |\n" + "|---" * 6 + "|")
        for data in SOURCES:
            for name, model in fitted(data, folder).items():
                ratio = f"{gain(folder / data, name):.2f}" if model["method"] == "predictive-factors" else ""
                cells = data, model["field"], model["series"], model["method"], model["conclusion"], ratio
                print("|", " | ".join(map(str, cells)), "|", flush=True)
