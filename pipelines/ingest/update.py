"""From what one field received to its observations and their record."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from ... import InputError
from ...ops.types import Array
from ...storage.readers.adjustments import read_adjustments
from ...storage.store.ledger import FACTORS, has_table, read_index, read_table, write_tables
from ...storage.store.lineage import Record, make_record
from ...storage.store.pieces import LAST
from ...storage.store.repository import Snapshot
from ...storage.store.writer import Transaction
from ...storage.urls import is_url
from ..config.checks import Checks
from ..execution.engine import current_engine
from .axes import Axes, Labels, era_of, labels_of, read_axes, without_strays
from .findings import findings_on, rule_findings
from .holding import Holding
from .merge import Merged, merge_tile
from .observe import Observed, describe_panel, write_labels, write_tiles
from .receive import Received, add_tallies
from .rules import Rules, factors_for, given_rules, stored_rules, with_series
from .sessions import sessions_to_keep
from .tiles import Merging, Tile, plan_tiles, touched_by

VOLUME_ROWS = {
    "bars": "bars, of which one counts for each stamp",
    "trades": "trades, each of which counts",
    "numbered": "numbered trades, of which a repeat counts once",
    "totals": "the day's running total, so a point holds its rise",
}


class Update:
    def __init__(self, holding: Holding, received: Received, staged: Snapshot) -> None:
        """`staged` has the ledgers as they now are."""
        self.holding, self.received, self.staged = (
            holding,
            received,
            replace(staged, prefix=holding.view.prefix),
        )
        self.view, self.old, self.grid = holding.view, holding.old, holding.measure.grid
        self.was = read_axes(self.view) if self.old else None
        self.same_bounds = self.old.get("parameters", {}).get("curves") == holding.parameters["curves"]
        self.had = _rules_so_far(holding)
        self.rules = given_rules(holding.measure, holding.folder, self.had.applied)
        self.gone = with_series(received.gone, self.view, self.had)
        self.came = with_series(received.came, self.staged, self.rules)
        self.whole: pl.DataFrame | None = None  # the index without its strays, once that has been needed
        self.strays = 0

    def grown(self) -> Labels | None:
        """The old labels with the new pieces', unless only the whole index can tell which there are."""
        if not self.was or not self.same_bounds or self.holding.revised or not has_table(self.view, "pages"):
            return None
        old, new = self.was.labels, labels_of(self.came, self._counted(self.came))
        both = old.joined(new)
        alike = self.came.is_empty() or (new.counted, not new.positions.size) == (
            old.counted,
            not old.positions.size,
        )
        kept = new.covers(labels_of(self.gone, False)) and self.rules.symbols.equals(self.had.symbols)
        strays = self.old["summary"]["panel"]["strays"] or era_of(both.periods).any()
        return both if alike and kept and not strays else None

    def every_label(self) -> Labels:
        pieces = read_index(self.staged)
        if pieces.is_empty():
            raise InputError(_nothing_usable(add_tallies(self.received.read), self.holding.measure.table))
        counted, kept = self._counted(pieces), without_strays(pieces, self.grid)
        self.whole = with_series(kept, self.staged, self.rules)
        self.strays = int(pieces["rows"].sum()) - int(kept["rows"].sum())
        return labels_of(self.whole, counted)

    def _counted(self, pieces: pl.DataFrame) -> bool:
        """Whether times are counts. Files must agree on that, and on whether points have positions."""
        kinds = pieces.select("slot", own=pl.col("positions").list.len() > 0).unique("slot")
        kinds = self.received.files.join(kinds, on="slot", maintain_order="left")
        kinds = kinds.with_columns(counted=pl.col("tally").str.contains('"counted": true'))
        if len(kinds := kinds.unique(["own", "counted"], keep="first", maintain_order=True)) > 1:
            raise InputError(
                f"{kinds['name'][0]} and {kinds['name'][1]} have different kinds of time or point. "
                "Narrow files under [source] to one kind."
            )
        return kinds["counted"].any()

    def _index(self, between: tuple[int, int]) -> pl.DataFrame:
        if self.whole is not None:
            return self.whole
        return with_series(read_index(self.staged, between=between), self.staged, self.rules)

    def _frontier(self) -> tuple[int, int] | None:
        """Where the zeros of a volume end."""
        is_volume = self.holding.measure.kind == "volume" or self.holding.rows
        if not (is_volume and self.grid.step and self.grid.reduce == "sum"):
            return None
        latest = int(read_table(self.staged, "pages")["last"].to_numpy().max())
        return self._index((latest, latest)).select(LAST, "reach").sort(pl.all()).row(-1)

    def _touched(self, axes: Axes, was: Axes, frontier: tuple[int, int] | None) -> Array:
        touched = touched_by(pl.concat([self.gone, self.came]), axes)
        shared, redone = min(len(was.series), len(axes.series)), self.rules.differing(self.had)
        columns, known = np.array([name in redone for name in axes.series]), set(was.series)
        columns[:shared] |= axes.series[:shared] != was.series[:shared]
        columns[shared:] |= np.array([name in known for name in axes.series[shared:]], bool)
        columns[-1] |= len(axes.series) < len(was.series)
        touched[:, np.flatnonzero(columns) // axes.chunks[1]] = True
        before = tuple(self.view.attrs("observations").get("frontier", ()))
        if bool(before) != bool(frontier):  # it has become a volume, or ceased to be one
            touched[:] = True
        elif frontier and before != frontier:
            for period, seen in (before, frontier):
                unfinished = (axes.periods == period) & (axes.lengths > seen)
                touched[np.flatnonzero(unfinished) // axes.chunks[0]] = True
        return touched

    def _tiles(self, axes: Axes, touched: Array | None, digests: Array) -> list[Tile]:
        """For the `touched` chunks, or else for all that hold any row."""
        rows = np.arange(axes.blocks[0]) if touched is None else np.flatnonzero(touched.any(axis=1))
        if not len(rows):
            return []
        periods, engine = (
            axes.periods[rows[0] * axes.chunks[0] : (rows[-1] + 1) * axes.chunks[0]],
            current_engine(),
        )
        pieces = self._index((int(periods[0]), int(periods[-1])))
        touched = touched_by(pieces, axes) if touched is None else touched
        return plan_tiles(pieces, touched, axes, digests, engine.task_bytes, engine.lanes)

    def merge(self, transaction: Transaction, axes: Axes, labels: Labels, checks: Checks) -> Record:
        """Rewrite the chunks that may have changed. Returns the record, whose summary is the field's."""
        holding, was, frontier, unit = self.holding, self.was, self._frontier(), self.holding.measure.unit
        same = self.same_bounds and self.old["summary"]["panel"]["strays"] in (0, self.strays)
        touched = self._touched(axes, was, frontier) if was and same and axes.extends(was) else None

        def task(ticket: bytes, staged: Snapshot, tile: Tile) -> Callable[[], Merged]:
            merging = Merging(self.grid, holding.how, self.rules.within(tile.axes.series), unit, frontier)
            return partial(merge_tile, ticket, staged, tile, merging, current_engine().task_bytes)

        plan = partial(self._tiles, axes, touched)
        observed = write_tiles(transaction, self.view, axes, touched is None, plan, task, unit != "shares")
        record = self._record(axes, observed, checks)
        write_labels(transaction, self.view, axes, observed.fresh, record, frontier=list(frontier or ()))
        tables = {name: getattr(self.rules, name) for name in ("symbols", "factors", "applied")}
        tables["sessions"] = sessions_to_keep(self.grid, labels.periods, self.view if self.old else None)
        differing = {
            name: each for name, each in tables.items() if not each.equals(read_table(self.staged, name))
        }
        write_tables(transaction, self.view.prefix, differing)
        return record

    def _record(self, axes: Axes, observed: Observed, checks: Checks) -> Record:
        holding, read = self.holding, add_tallies(self.received.read)
        if holding.rows and not self.old and not holding.measure.rows:
            key = f" (rows under {holding.measure.table})" if holding.measure.kind else ""
            read["notes"].append(f"The volumes were read as {VOLUME_ROWS[holding.rows]}{key}.")
        findings = findings_on(holding, axes, observed, read, self.received.clues, checks)
        if self.old.get("parameters") != holding.parameters:
            findings += rule_findings(holding, self.rules, axes)
        panel = (
            describe_panel(axes, observed.tally) | {"strays": self.strays} | add_tallies(self.received.files)
        )
        summary = {"changed": True, "read": read, "checks": findings, "panel": panel}
        record = make_record("ingest", holding.parameters, self.view, [], observed.content(axes), summary)
        store, folder = self.view.location, str(holding.folder)
        return record | {"folder": folder if is_url(store) else os.path.relpath(folder, store)}


def _rules_so_far(holding: Holding) -> Rules:
    """Format 1 kept no table of its factors, but the hash of their file, which is known to be unchanged."""
    rules = stored_rules(holding.view)
    if not holding.old:
        return replace(rules, applied=FACTORS.to_frame())
    if has_table(holding.view, "pages") or "adjust" not in holding.old["parameters"]["source"]:
        return rules
    applied = factors_for("price", read_adjustments(holding.measure.source, holding.folder))
    return replace(rules, factors=applied, applied=applied)


def _nothing_usable(read: Record, table: str) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in read["set_aside"].items())
    keys = "timezone and value" if table == "[source]" else f"value under {table}, timezone"
    return (
        f"No usable row among the {read['rows']:,} read{f' ({reasons})' if reasons else ''}. "
        f"Check {keys} under [source], and period under [curves]."
    )
