"""How to label a position on a curve, and its value."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...ops.curves.transforms import TRANSFORMS
from ...ops.types import Array
from ...storage.store.fields import ONLY, field_of
from ...storage.store.lineage import read_record
from ...storage.store.repository import Snapshot
from ..calendar.periods import locate
from ..config.grid import DAY, Grid, duration
from ..config.words import short
from ..smooth.space import Space

MINUTE = 60 * 10**9


@dataclass(frozen=True)
class Wording:
    """What a store's settings call its values and points. A Dataset alone says none of it."""

    value: str = "value"
    point: str = "point"
    grid: Grid = field(default_factory=Grid)
    usual: tuple[Any, int] | None = None  # a period of the usual length, and that length

    def label_values(self, axis: Axis, transform: str) -> None:
        if transform == "cumulative-return":
            axis.set_label_text("Cumulative return")
            axis.set_major_formatter(PercentFormatter(1))
        elif TRANSFORMS[transform].sample:
            axis.set_label_text("Density")
        else:
            axis.set_label_text(self.value if transform == "none" else f"{transform} of {self.value}")

    def label_points(self, axis: Axis, own: bool, period: tuple[Any, int] | None = None) -> None:
        """For points in their `own` positions, or else on [0, 1] over a period and its length."""
        period = period or self.usual
        step = duration(self.grid.step)[0] if self.grid.step else 0
        daily = self.grid.period == "day" or self.grid.is_exchange
        if own:
            axis.set_label_text(self.point)
            axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        elif period and daily and 0 < step < DAY and (clock := self._clock(*period)):
            axis.set_ticks(list(clock), list(clock.values()))
            axis.set_label_text(f"Time of day, {self.grid.zone().split('/')[-1].replace('_', ' ')}")
        else:
            axis.set_label_text(f"Share of the {'day' if daily else self.grid.period or 'period'}")
            axis.set_major_formatter(PercentFormatter(1, decimals=0))

    def _clock(self, time: Any, length: int) -> dict[float, str]:
        """Round times of day, by their place on [0, 1]."""
        midnight = pd.Timestamp(time).as_unit("ns").value
        moments = np.arange(midnight - DAY, midnight + 2 * DAY, 5 * MINUTE)
        found = locate(self.grid, moments)
        mine = found.periods[found.period] == midnight
        local = pd.to_datetime(moments[found.inside][mine], utc=True).tz_convert(self.grid.zone())
        points = (found.point + found.offset / duration(str(self.grid.step))[0])[mine]
        minutes = np.array([each.hour * 60 + each.minute for each in local])
        for spacing in (5, 15, 30, 60, 120, 240, 360):
            if (chosen := np.flatnonzero((minutes % spacing == 0) & (points <= length - 1))).size <= 6:
                return {points[each] / max(1, length - 1): f"{local[each]:%H:%M}" for each in chosen}
        return {}


def wording_of(snapshot: Snapshot, time: Array, lengths: Array) -> Wording:
    parameters = read_record(snapshot, "observations")["parameters"]
    names = {key: parameters.get("source", {}).get(key) for key in ("value", "point")}
    names["value"] = names["value"] if (name := field_of(snapshot).name) == ONLY else name
    usual = np.flatnonzero(lengths == np.bincount(lengths).argmax())[-1]
    value, point = (short(name, 24) if isinstance(name, str) else key for key, name in names.items())
    transform = read_record(snapshot, "curves").get("parameters", {}).get("transform", "none")
    if TRANSFORMS[transform].sample:
        point = value if transform == "density" else "log return"
    return Wording(value, point, Grid(**parameters["curves"]), (time[usual], int(lengths[usual])))


def finely(space: Space, count: int = 160) -> tuple[Array, Array]:
    """Points close enough to draw a curve through, and the (point, basis) design there."""
    points = np.linspace(space.observed[0], space.observed[-1], count)
    if 0 < len(space.positions) <= count:
        points = np.union1d(points, space.positions)
    return points, space.design(points)
