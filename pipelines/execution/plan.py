"""A plan: what a run would do, and the memory that it would take."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..config.words import counted
from .memory import MB

Plan = dict[str, Any]


class Shape(NamedTuple):
    periods: int
    series: int
    points: int
    size: int


def plan_lines(plan: Plan) -> Iterator[str]:
    periods, series, points, size = (plan[key] for key in Shape._fields)
    how = "By a sample of the files, at least" if plan["estimated"] else "The store holds"
    yield f"Plan for {plan['store']}; nothing is written"
    yield f"  {how} {counted(periods, 'period')} by {series:,} series by {counted(points, 'point')}."
    if plan["files"]:
        yield f"  Ingest: 2 passes over {counted(plan['files'], 'file')} ({_amount(plan['file_bytes'])})."
    if plan["smooth"]:
        observed = _amount(8 * periods * series * points)
        each = f" for each of {len(plan['fields'])} fields" if len(plan["fields"]) > 1 else ""
        yield f"  Smooth: 1 pass over {observed} of observations{each}, or the blocks of them that changed."
    if plan["matrix"]:
        kind = "Gram matrix" if plan["matrix"] == periods else "covariance"
        side = f"{plan['matrix']:,}"
        yield f"  Reduce: 1 pass for the {side} by {side} {kind}, which a field's models share."
    for name, count in plan["passes"].items():
        passes = f"{count} or more passes over {_amount(8 * periods * series * size)} of coefficients"
        yield f"  Fit {name}: {passes}."
    if not (plan["files"] or plan["smooth"] or plan["passes"]):
        yield "  The observations, curves and models are up to date."
    yield f"  {counted(plan['lanes'], 'task')} at a time, each of {_amount(plan['task_bytes'])} at most."
    yield f"  Projected peak: {_amount(plan['peak'])} of the {_amount(plan['memory'])} allowed."


def _amount(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / MB:,.{int(count < 10 * MB)}f} MB"
