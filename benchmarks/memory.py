"""Peak memory of whole commands, against what `--memory` promised."""

from collections.abc import Iterator
from pathlib import Path

import panels
import vendor
from measure import Row, command

FORECASTING = """[models.each]
method = "predictive-factors"
each = true
horizon = 5
[models.joint]
method = "functional-factors"
horizon = 5
"""


def within(work: str, config: Path, megabytes: int) -> Row:
    budget = "--memory", f"{megabytes}MB"
    plan = command("run", config, *budget, "--dry-run").output
    done = command("run", config, *budget)
    stored = sum(path.stat().st_size for path in config.parent.glob("panel.store/**/*"))
    detail = f"{done.seconds:.0f} s; projected {plan['peak'] / 1e6:,.0f} MB; store {stored / 1e9:.1f} GB"
    return Row(work, "peak", done.peak, "at most", megabytes, detail, " MB")


def billion(folder: Path, python: str) -> Iterator[Row]:
    config = panels.minutes(folder, 1260, 2000, "parquet")
    yield within("1,260 × 2,000 × 390 rows, from Parquet to four models", config, 2000)


def wide(folder: Path, python: str) -> Iterator[Row]:
    yield within("2,520 × 5,000 × 24, from Parquet to four models", panels.hours(folder, 2520, 5000), 1500)


def tall(folder: Path, python: str) -> Iterator[Row]:
    """Gao and Tsay's rank tests hold six copies of the principal scores, so those are limited."""
    panels.hours(folder, 200_000, 20)
    fewer = {"unit-root-factors": {"method": "unit-root-factors", "components": 64}}
    config = panels.with_models(folder, panels.ALL_MODELS | fewer)
    yield within("200,000 × 20 × 24, from Parquet to four models", config, 1500)


def sparse(folder: Path, python: str) -> Iterator[Row]:
    panels.hours(folder, 500, 1000)
    config = panels.with_models(folder, {"sparse": {"method": "functional-factors", "sparse": "row"}})
    yield within("500 × 1,000 × 24, the sparse model", config, 1500)


def listings(folder: Path, python: str) -> Iterator[Row]:
    vendor.write_layouts(folder)
    config = folder / "panel.toml"
    config.write_text(vendor.CONFIG.format(files="stocks/*.txt") + FORECASTING)
    yield within("The 4,000 real files, to two models and their forecasts", config, 1000)


def decade(folder: Path, python: str) -> Iterator[Row]:
    panels.bars(folder, 2520, 5000)
    models = {method: {"method": method, "field": "volume"} for method in panels.METHODS}
    models["market"] = {"method": "principal-factors", "field": "price"}
    models["flow"] = {"method": "auto", "field": "volume", "horizon": 1}
    config = panels.with_models(folder, models)
    yield within("2,520 × 5,000 × 78 prices and volumes, from Parquet to six models", config, 2000)
