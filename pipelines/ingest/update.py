"""From what one field received to its observations and their record."""

import os
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from ... import InputError
from ...ops.types import Array
from ...storage.readers.adjustments import read_adjustments
from ...storage.store.arrays import read_fitted
from ...storage.store.ledger import FACTORS, has_table, read_index, read_table, write_tables
from ...storage.store.lineage import Record, make_record
from ...storage.store.pieces import LAST
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS, TALLY
from ...storage.store.writer import Transaction
from ...storage.urls import is_url
from ..config.checks import Checks
from ..execution.engine import current_engine
from .audit import audit
from .axes import Axes, Labels, era_of, labels_of, read_axes, without_strays
from .checks import enforce, run_checks
from .holding import Holding
from .merge import merge_tile
from .observe import Observed, describe_panel, write_labels, write_tiles
from .receive import Received, add_tallies
from .rules import Rules, factors_for, given_rules, stored_rules, with_series
from .sessions import sessions_to_keep
from .splits import Jumps, scan_tile, split_findings
from .tiles import Merging, Tile, plan_tiles, touched_by

VOLUME_ROWS = {
    "bars": "bars, of which one counts for each stamp",
    "trades": "trades, each of which counts",
    "numbered": "numbered trades, of which a repeat counts once",
    "totals": "the day's running total, so a point holds its rise",
}


@dataclass
class Update:
    holding: Holding
    received: Received
    staged: Snapshot  # the field's view, with its ledger as it now is

    def __post_init__(self) -> None:
        self.view, self.old, self.grid = self.holding.view, self.holding.old, self.holding.measure.grid
        self.was = read_axes(self.view) if self.old else None
        self.had = stored_rules(self.view)
        source, folder = self.holding.measure.source, self.holding.folder
        if not self.old:
            self.had = Rules(self.had.symbols, self.had.factors, FACTORS.to_frame())
        elif not has_table(self.view, "pages") and "adjust" in self.old["parameters"]["source"]:
            applied = factors_for("price", read_adjustments(source, folder))  # format 1
            self.had = Rules(self.had.symbols, applied, applied)
        self.rules = given_rules(source, folder, self.holding.measure.unit, self.had.applied)
        self.gone = with_series(self.received.gone, self.view, self.had)
        self.came = with_series(self.received.came, self.staged, self.rules)
        self.whole: pl.DataFrame | None = None  # the index without its strays, once that has been needed
        self.strays = 0

    @cached_property
    def same_bounds(self) -> bool:
        return bool(self.old) and self.old["parameters"]["curves"] == self.holding.parameters["curves"]

    def grown(self) -> Labels | None:
        """The old labels with the new pieces', unless only the whole index can tell which there are."""
        was, came = self.was, labels_of(self.came, self._counted(self.came))
        if not was or not self.same_bounds or self.old["summary"]["panel"]["strays"] or self.holding.revised:
            return None
        labels = was.labels.joined(came) if len(self.came) else was.labels
        alike = not len(self.came) or (came.counted, bool(came.positions.size)) == (
            was.labels.counted,
            bool(was.positions),
        )
        kept = came.covers(labels_of(self.gone, False)) and self.rules.symbols.equals(self.had.symbols)
        return (
            labels
            if alike and kept and not era_of(labels.periods).any() and has_table(self.view, "pages")
            else None
        )

    def every_label(self) -> Labels:
        pieces = read_index(self.staged)
        if pieces.is_empty():
            raise InputError(self._nothing_usable())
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

    def _nothing_usable(self) -> str:
        read, table = add_tallies(self.received.read), self.holding.measure.table
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in read["set_aside"].items())
        keys = (
            "timezone and value under [source],"
            if table == "[source]"
            else f"value under {table}, timezone under [source],"
        )
        return (
            f"No usable row among the {read['rows']:,} read{f' ({reasons})' if reasons else ''}. "
            f"Check {keys} and period under [curves]."
        )

    def _index(self, between: tuple[int, int]) -> pl.DataFrame:
        if self.whole is not None:
            return self.whole
        return with_series(read_index(self.staged, between=between), self.staged, self.rules)

    def _frontier(self) -> tuple[int, int] | None:
        """Where the zeros of a volume end."""
        if not (
            self.grid.step
            and self.grid.reduce == "sum"
            and (self.holding.measure.kind == "volume" or self.holding.rows)
        ):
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
                touched[
                    np.flatnonzero((axes.periods == period) & (axes.lengths > seen)) // axes.chunks[0]
                ] = True
        return touched

    def merge(self, transaction: Transaction, axes: Axes, labels: Labels, checks: Checks) -> Record:
        """Rewrite the chunks that may have changed. Returns the record, whose summary is the field's."""
        holding, was, engine = self.holding, self.was, current_engine()
        parameters, frontier = holding.parameters, self._frontier()
        same = self.same_bounds and self.old["summary"]["panel"]["strays"] in (0, self.strays)
        fresh = not (was and same and axes.extends(was))

        def plan(digests: Array) -> list[Tile]:
            touched = None if fresh or not was else self._touched(axes, was, frontier)
            rows = np.flatnonzero(
                (np.ones(axes.blocks) if touched is None else touched).any(axis=1).repeat(axes.chunks[0])
            )
            if not len(periods := axes.periods[rows[rows < len(axes.periods)]]):
                return []
            pieces = self._index((int(periods[0]), int(periods[-1])))
            touched = touched_by(pieces, axes) if touched is None else touched
            return plan_tiles(pieces, touched, axes, digests, engine.task_bytes, engine.lanes)

        def task(ticket: bytes, staged: Snapshot, tile: Tile) -> Any:
            merging = Merging(
                self.grid, holding.how, self.rules.within(tile.axes.series), holding.measure.unit, frontier
            )
            return partial(merge_tile, ticket, staged, tile, merging, engine.task_bytes)

        observed = write_tiles(transaction, self.view, axes, fresh, plan, task, holding.measure.unit != "shares")
        read = add_tallies(self.received.read)
        if holding.rows and not self.old and not holding.measure.rows:
            key = f" (rows under {holding.measure.table})" if holding.measure.kind else ""
            read["notes"].append(f"The volumes were read as {VOLUME_ROWS[holding.rows]}{key}.")
        summary = {
            "changed": True,
            "read": read,
            "checks": self._findings(axes, observed, fresh, read, checks),
        }
        summary["panel"] = (
            describe_panel(axes, observed.tally) | {"strays": self.strays} | add_tallies(self.received.files)
        )
        record = make_record("ingest", parameters, self.view, [], observed.content(axes), summary)
        store, folder = self.view.location, str(holding.folder)
        record["folder"] = folder if is_url(store) else os.path.relpath(folder, store)
        write_labels(transaction, self.view, axes, fresh, record, frontier=list(frontier or ()))
        tables = {name: getattr(self.rules, name) for name in ("symbols", "factors", "applied")}
        tables = {
            name: each for name, each in tables.items() if not each.equals(read_table(self.staged, name))
        }
        tables["sessions"] = sessions_to_keep(self.grid, labels.periods, self.view if self.old else None)
        write_tables(transaction, self.view.prefix, tables)
        return record

    def _findings(
        self, axes: Axes, observed: Observed, fresh: bool, read: Record, checks: Checks
    ) -> list[str]:
        tally, results, source = (
            observed.tally,
            [each for _, each in observed.merged],
            self.holding.measure.source,
        )
        news = self._news(axes, tally)
        stale = [each for result in results for each in result.stale.items()]
        own = np.logical_or.accumulate(tally[:, 0] > 0) & np.logical_or.accumulate(tally[::-1, 0] > 0)[::-1]
        findings = enforce(checks, run_checks(checks, axes.time, axes.lengths, tally, news & own, stale))
        findings += split_findings(self._jumps(axes, observed, news, fresh), self.grid)
        clues = self.received.clues + [each.clues for each in results]
        grid = self.grid.model_copy(update={"reduce": "last"}) if self.holding.rows == "totals" else self.grid
        return findings + audit(clues, axes, news, grid, source, checks, read=read, first=not self.old)

    def _news(self, axes: Axes, tally: Array) -> Array:
        """The mask of the periods that are new, or whose counts have changed."""
        if not (was := self.was):
            return np.ones(len(tally), bool)
        stored = read_fitted(self.view, TALLY, (len(was.time), was.blocks[1], tally.shape[1])).sum(axis=1)
        index = np.minimum(np.searchsorted(was.periods, axes.periods), len(stored) - 1)
        return (was.periods[index] != axes.periods) | (stored[index] != tally).any(axis=1)

    def _jumps(self, axes: Axes, observed: Observed, news: Array, fresh: bool) -> list[Jumps]:
        """The jumps into new periods. A tile that begins with one is also given the stored period before."""
        new, edges, inner = set(axes.periods[news].tolist()), [], []
        for tile, jumps in ((tile, each.jumps) for tile, each in observed.merged if each.jumps):
            top, left = np.multiply(tile.corner, axes.chunks).tolist()
            inner.append(jumps._replace(found=[each for each in jumps.found if each[0] in new]))
            if self.was and not fresh and top and news[top]:
                rows, columns = slice(top - 1, top), slice(left, left + len(tile.axes.series))
                if (values := np.asarray(self.view.array(OBSERVATIONS)[rows, columns])).size:
                    edges.append(scan_tile(values, self.was.part(rows, columns)))
        return edges + inner
