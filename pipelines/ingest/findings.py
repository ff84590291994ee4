"""What is said of a field once it is merged: the checks, likely splits, doubtful volumes and the audit."""

import numpy as np
import polars as pl

from ...ops.types import Array
from ...storage.readers.adjustments import read_adjustments
from ...storage.store.arrays import read_fitted
from ...storage.store.lineage import Record
from ...storage.store.schema import OBSERVATIONS, TALLIES, TALLY
from ..config.checks import Checks
from ..config.words import counted, some_names
from .audit import audit
from .axes import Axes, read_axes
from .checks import enforce, run_checks
from .clues import Clues
from .holding import Holding
from .observe import Observed
from .rules import Rules
from .splits import Jumps, scan_tile, split_findings

LARGE_DIVIDEND = 0.35  # in logarithms; a split of 3 for 2 is larger


def findings_on(
    holding: Holding, axes: Axes, observed: Observed, read: Record, clues: list[Clues], checks: Checks
) -> list[str]:
    """On the periods that are new. `read` counts this run's rows, and `clues` are from reading them."""
    tally, results = observed.tally, [each for _, each in observed.merged]
    grid, news = holding.measure.grid, _news(holding, axes, tally)
    stale = [each for result in results for each in result.stale.items()]
    first, last = np.flatnonzero(tally[:, 0])[[0, -1]] if tally[:, 0].any() else (0, 0)
    judged = news & np.isin(
        np.arange(len(news)), np.arange(first, last + 1)
    )  # other fields may reach further
    findings = enforce(checks, run_checks(checks, axes.time, axes.lengths, tally, judged, stale))
    findings += split_findings(_jumps(holding, axes, observed, news), grid)
    if unknown := int(tally[news, TALLIES.index("unknown")].sum()):
        why = "the running total fell" if holding.rows == "totals" else "a bar leaves it blank"
        findings.append(f"The volume of {counted(unknown, 'step')} is unknown, and not 0: {why}.")
    if holding.rows == "totals":  # they are not summed
        grid = grid.model_copy(update={"reduce": "last"})
    clues, source = clues + [each.clues for each in results], holding.measure.source
    return findings + audit(clues, axes, news, grid, source, checks, read=read, first=not holding.old)


def rule_findings(holding: Holding, rules: Rules, axes: Axes) -> list[str]:
    """Splits and symbols that seem not to do what was meant."""
    measure, series, findings = holding.measure, set(axes.series), []
    for key, names in (("adjust", rules.factors["name"]), ("symbols", rules.symbols["series"])):
        if len(names) and series.isdisjoint(names):
            findings.append(
                f"The file of {key} under [source] changes nothing: it has {some_names(set(names))}, and "
                f"the panel has {some_names(series)}. Write the names as the data does."
            )
    if measure.unit == "shares":
        listed = read_adjustments(measure.source, holding.folder)
        large = listed.filter(pl.col("price").log().abs() > LARGE_DIVIDEND, shares=1)
        if names := series.intersection(large["name"]):
            findings.append(
                f"The factors of {some_names(names)} are as large as splits, but a factor leaves volumes "
                'alone, as a dividend does. Give splits in a column "split" of the file of adjust.'
            )
    return findings


def _news(holding: Holding, axes: Axes, tally: Array) -> Array:
    """The mask of the periods that are new, or whose counts have changed."""
    if not holding.old:
        return np.ones(len(tally), bool)
    was = read_axes(holding.view)
    stored = read_fitted(holding.view, TALLY, (len(was.time), was.blocks[1], len(TALLIES))).sum(axis=1)
    index = np.minimum(np.searchsorted(was.periods, axes.periods), len(stored) - 1)
    return (was.periods[index] != axes.periods) | (stored[index] != tally).any(axis=1)


def _jumps(holding: Holding, axes: Axes, observed: Observed, news: Array) -> list[Jumps]:
    """The jumps into new periods. A tile that begins with one is also given the stored period before."""
    new, edges, inner = set(axes.periods[news].tolist()), [], []
    for tile, jumps in ((tile, each.jumps) for tile, each in observed.merged if each.jumps):
        top, left = np.multiply(tile.corner, axes.chunks).tolist()
        inner.append(jumps._replace(found=[each for each in jumps.found if each[0] in new]))
        if not observed.fresh and top and news[top]:
            rows, columns = slice(top - 1, top), slice(left, left + len(tile.axes.series))
            if (values := np.asarray(holding.view.array(OBSERVATIONS)[rows, columns])).size:
                edges.append(scan_tile(values, read_axes(holding.view).part(rows, columns)))
    return edges + inner
