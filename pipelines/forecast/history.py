"""From a model back to the curves that it was fitted to, and to the values that forecasts are judged by."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ... import InputError
from ...ops.curves.transforms import TRANSFORMS, Transform
from ...ops.types import Array
from ...storage.settings import suggest
from ...storage.store.lineage import read_record
from ...storage.store.repository import Snapshot, exists
from ..config.words import label
from ..methods.common.registry import keywords_of, spec_of, specs
from ..methods.common.results import FittedTo
from ..methods.common.sequential import Sequential
from ..methods.common.spec import Form
from ..panel.observed import Observed, Target, curve_target, matched_target, stored_target
from ..panel.source import Source, stored_source
from ..panel.windows import usable_rows
from ..smooth.curves import labelled


@dataclass(frozen=True, eq=False)
class History:
    method: str
    keywords: dict[str, Any]
    source: Source

    @property
    def points(self) -> Array:
        """Coordinates that name no basis are forecast as they are."""
        space = self.source.space
        return space.observed if space else np.arange(self.source.data.shape[2])

    @property
    def transform(self) -> Transform:
        return TRANSFORMS[self.curves.transform]

    @cached_property
    def curves(self) -> Target:
        return curve_target(self.source)

    @cached_property
    def observed(self) -> Target | None:
        """The observations that the model was fitted to, or else the store's."""
        target = self.source.target if isinstance(self.source, Observed) else stored_target(self.source)
        return None if target is None or target.observations is None else target

    @property
    def noisy(self) -> Target:
        """What bands must cover: the observations, or else the curves with their smoothing error."""
        if self.observed or self.source.error is None or self.transform.sample:
            return self.observed or self.curves
        return replace(self.curves, error=labelled(self.source.error, "basis").data[:, :, 0])

    def rows(self, form: Form | Sequential) -> Array:
        """The periods that forecasts start from and aim at."""
        return usable_rows(self.source, isinstance(form, Sequential) or form.forecaster(self.keywords).each)

    def given(self, observations: Any) -> Target:
        """A user's observations, matched to the curves by their labels."""
        target = matched_target(self.source, labelled(observations, "point"))
        if target is None:
            raise InputError(
                f"observations must hold the curves' values in each period and series, at {len(self.points)} "
                "points. Pass the array that was smoothed."
            )
        return target


def form_of(model: xr.Dataset, name: str) -> Form | Sequential:
    if not isinstance(model, xr.Dataset) or not {"method", "keywords"} <= set(model.attrs):
        raise InputError("This is no model. Pass what one of the methods returns.")
    spec = spec_of(model)
    if not spec.forms:
        raise InputError(f'The method "{spec.name}" makes no forecasts. Choose another.')
    if name not in spec.forms:
        others = " or ".join(other.name for other in specs().values() if name in other.forms)
        remedy = f"Remove form, or use {others}." if others else suggest(name, spec.forms)
        raise InputError(f'"{spec.name}" has no form "{name}". {remedy}')
    return spec.forms[name]


def history_of(model: xr.Dataset) -> History:
    """Raises where the curves are not at hand."""
    link = model.encoding.get("curves")
    if isinstance(link, FittedTo):
        source = link.source
    elif isinstance(link, Snapshot) and exists(link.location):
        source = stored_source(_with_same_curves(link, json.loads(model.attrs["lineage"])["input_snapshot"]))
    else:
        raise InputError(
            "This needs the model's curves, and it no longer knows them, as after saving it to a file. "
            "Fit it again, or take it from a store."
        )
    return History(model.attrs["method"], keywords_of(model), source)


def _with_same_curves(now: Snapshot, fitted_at: str) -> Snapshot:
    """The later snapshot where it still holds the model's curves, since it has their Gram matrix too."""
    then = replace(now, id=fitted_at)
    same = read_record(now, "curves").get("fingerprint") == read_record(then, "curves")["fingerprint"]
    return now if same else then


def shown_columns(model: xr.Dataset, source: Source, last: int) -> Array:
    """The positions of the model's series, in its order. `last` is the row that it must reach."""
    if "time" not in model.coords or not np.any(model["time"].values >= source.time.values[last]):
        raise InputError(
            f"This model was fitted up to {label(source.time.values[last])}, and then cut short. To forecast "
            "from an earlier period, select from the curves and fit again."
        )
    place = {name: column for column, name in enumerate(source.series)}
    return np.array([place[name] for name in np.atleast_1d(model["series"].values)], int)
