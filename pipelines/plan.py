"""What a run would do, and the memory that it would take, before anything is written."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from .. import InputError
from ..ops.types import Array
from ..storage.files import RawFile
from ..storage.readers.prepare import located, source_files
from ..storage.readers.read import read_rows
from ..storage.readers.rows import Tally
from ..storage.store.fields import field_view
from ..storage.store.lineage import read_record
from ..storage.store.repository import Snapshot, exists, find_snapshot
from .calendar.periods import periods_between
from .config.file import Config
from .config.models import Model
from .config.words import redact
from .execution.memory import MB, SOLVER_COPIES, Budget
from .execution.plan import Plan, Shape
from .ingest.arrivals import unread
from .ingest.axes import era_of, read_axes
from .ingest.clues import Clues
from .ingest.place import Combining, locate_rows, place
from .ingest.stage import holdings_of
from .methods.common.registry import specs
from .methods.stage import model_fingerprint
from .panel.usable import COPIES
from .smooth.space import make_space
from .smooth.stage import curves_fingerprint

SAMPLE_BATCHES, SAMPLE_BATCH_BYTES = 8, 4 * 2**20  # of each of three files
SLACK = 1.25  # freed memory does not all go back to the system


def make_plan(
    config: Config,
    stages: Sequence[str],
    budget: Budget,
    *,
    rebuild: bool = False,
    head: Snapshot | None = None,
) -> Plan:
    """The plan as `--dry-run --json` prints it. A budget too small for it is refused.

    `head` is the store as a run under way has it.
    """
    snapshot = None if rebuild or not exists(config.location) else head or find_snapshot(config.location)
    snapshot = snapshot if snapshot and read_record(field_view(snapshot), "observations") else None
    files = _unread(config, snapshot) if "ingest" in stages else []
    if not snapshot and not files:
        raise InputError(
            f"{redact(config.location)} has no observations, and there is no file to read. "
            "Mend files under [source], and run `curvepanel run`."
        )
    shape = _stored_shape(config, snapshot) if snapshot else _sampled_shape(config, files)
    smooth, due = _due(config, snapshot if not files else None, stages)
    models = {name: config.models[name] for name in due if "fit" in stages}
    joint = {name: model for name, model in models.items() if not model.keywords.get("each")}
    dimensions = shape.series * shape.size
    side = min(shape.periods, dimensions) if joint else 0
    needs = {name: 8 * max(SOLVER_COPIES * side**2, _held(model, shape)) for name, model in joint.items()}
    solver = max(needs.values(), default=0)
    if needs and (least := budget.overhead + solver) > budget.total:
        name = max(needs, key=needs.__getitem__)
        raise InputError(
            f"--memory {budget.total // MB}MB cannot hold [models.{name}] for {shape.periods:,} periods by "
            f"{shape.series:,} series: the least that would work is {math.ceil(least / MB)}MB."
            + (specs()[joint[name].method].cost.remedy if solver > 8 * SOLVER_COPIES * side**2 else "")
        )
    for name, horizon in _horizons(config, snapshot, due).items() if "forecast" in stages else ():
        ahead = specs()[config.models[name].method].cost.ahead
        solver = max(solver, need := 8 * shape.series * shape.points * (ahead(horizon) if ahead else 0))
        if (least := budget.overhead + need) > budget.total:
            raise InputError(
                f"--memory {budget.total // MB}MB cannot hold the forecast of [models.{name}] for "
                f"{shape.series:,} series: the least that would work is {math.ceil(least / MB)}MB. "
                "Or lower its horizon."
            )
    observed = max(8 * shape.periods * shape.series * shape.points, sum(file.size for file in files))
    tasks = min(budget.lanes * budget.task_bytes, 4 * COPIES * observed)
    passes = {name: specs()[model.method].cost.passes for name, model in models.items()}
    return {
        "store": redact(config.location),
        "files": len(files),
        "file_bytes": sum(file.size for file in files),
        **shape._asdict(),
        "estimated": snapshot is None,
        "smooth": bool(smooth) and "smooth" in stages,
        "fields": smooth if config.fields and "smooth" in stages else [],
        "matrix": side,
        "passes": passes,
        "lanes": budget.lanes,
        "task_bytes": budget.task_bytes,
        "memory": budget.total,
        "peak": min(budget.total, budget.overhead + int(SLACK * (tasks + solver))),
    }


def _horizons(config: Config, snapshot: Snapshot | None, due: Sequence[str]) -> dict[str, int]:
    """Of the forecasts whose models are `due`, or that are asked for anew."""
    found = {}
    for name, model in config.models.items():
        asked = model.forecasting
        if asked.horizon and (
            name in due
            or snapshot is None
            or read_record(snapshot, f"forecasts/{name}").get("parameters")
            != asked.model_dump(exclude_none=True)
        ):
            found[name] = asked.horizon
    return found


def _held(model: Model, shape: Shape) -> int:
    held = specs()[model.method].cost.held
    return held(shape.periods, shape.series, shape.size, model.keywords) if held else 0


def _unread(config: Config, snapshot: Snapshot | None) -> list[RawFile]:
    """The files that any field lacks."""
    read = [each.source for each in config.measures.values() if each.of is None]
    files = source_files(config.source, config.folder, read)
    if snapshot is None:
        return files
    lacking = {
        file.name for each in holdings_of(config, snapshot, False)[1] for file in unread(files, each.files)
    }
    return [file for file in files if file.name in lacking]


def _due(config: Config, snapshot: Snapshot | None, stages: Sequence[str]) -> tuple[list[str], list[str]]:
    """The fields to smooth, and the models to fit. With no snapshot, all is due."""
    measures = config.measures
    if snapshot is None:
        return list(measures), list(config.models)
    fields, holdings = holdings_of(config, snapshot, False)
    places = {each.name: replace(snapshot, prefix=each.prefix) for each in fields}
    merged = {each.name for each in holdings if each.is_due and "ingest" in stages}

    def stored(name: str, group: str) -> str:
        fresh = group == "observations" and merged & {name, measures[name].of}
        return "" if fresh else read_record(places[name], group).get("fingerprint", "")

    curves = {
        name: curves_fingerprint(stored(name, "observations"), each.smooth, each.kind)
        for name, each in measures.items()
    }
    models = []
    for name, model in config.models.items():
        field, covariates = (
            config.field_of(model),
            [stored(each, "observations") for each in model.covariates],
        )
        if stored(field, f"models/{name}") != model_fingerprint(curves[field], model, covariates):
            models.append(name)
    return [name for name in measures if stored(name, "curves") != curves[name]], models


def _shape(config: Config, periods: int, series: int, points: int, positions: tuple[float, ...]) -> Shape:
    if points == 1:  # a sample may show no more, and must not be refused for it
        return Shape(periods, series, 1, 1)
    spaces = (make_space(each.smooth, points, positions) for each in config.measures.values())
    return Shape(periods, series, points, max(each.basis.size for each in spaces))


def _stored_shape(config: Config, snapshot: Snapshot) -> Shape:
    axes = read_axes(field_view(snapshot))
    return _shape(config, *axes.shape, axes.positions)


def _sampled_shape(config: Config, files: list[RawFile]) -> Shape:
    """The least that the panel will be, from the starts of the first, middle and last file."""
    measure, grid = next(each for each in config.measures.values() if each.of is None), config.grid
    source = located(measure.source, config.folder)
    source = source.stepped() if grid.step else source
    names, periods, positions = {file.series for file in files if file.series}, set(), set()
    for file in (files[index] for index in sorted({0, len(files) // 2, len(files) - 1})):
        tally, zone = Tally(), source.timezone or grid.zone()
        batches = read_rows(
            file, source, tally, timezone=zone, batch_bytes=SAMPLE_BATCH_BYTES, identify=False
        )
        for rows in islice(batches, SAMPLE_BATCHES):
            if len(rows.value):
                found = locate_rows(rows, file.name, source, grid)
                edges = np.array([0, len(rows.value)])
                placed = place(rows, found, edges, 0, source.ties, Combining("last"), [tally], Clues())[0]
                names.update(placed.names)
                periods.update(_main_era(placed.periods[np.unique(placed.period)]).tolist())
                positions.update(placed.positions.tolist())
    seen = np.array(sorted(periods), np.int64)
    if not len(seen) or not grid.period:
        return _shape(config, len(seen), len(names), len(positions) or 1, tuple(sorted(positions)))
    labels, lengths = periods_between(grid, int(seen[0]), int(seen[-1]))
    return _shape(
        config, len(labels), len(names), len(positions) or int(lengths.max()), tuple(sorted(positions))
    )


def _main_era(periods: Array) -> Array:
    """A stray stamp must not stretch the estimate, or a budget that would do is refused."""
    era = era_of(periods)
    return periods[era == np.bincount(era, minlength=1).argmax()]
