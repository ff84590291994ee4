"""Labelling what a method found."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...config.warnings import warn
from ...panel.labels import label_with
from ...panel.reductions import GRAM
from ...panel.source import Source
from ...panel.usable import Panel, omissions
from ...panel.windows import usable_rows


@dataclass(frozen=True, eq=False)
class FittedTo:
    """A fresh model's way back to its curves, under "curves" in its `encoding`. Copies share it."""

    source: Source

    def __deepcopy__(self, memo: dict[int, Any]) -> "FittedTo":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled model is the model alone."""
        return type(None), ()


class NoDynamics(str):
    """A diagnostic that voids whatever a method has counted. The model concludes with it instead."""

    conclusion: str

    def __new__(cls, sentence: str, lags: int) -> "NoDynamics":
        self = super().__new__(cls, sentence)
        self.conclusion = f"No dynamics found: these curves show no serial dependence up to lag {lags}."
        return self


def model_result(
    panel: Panel,
    method: str,
    keywords: Mapping[str, Any],
    variables: Mapping[str, Any],
    coords: Mapping[str, Any] = {},
    *,
    conclusion: str,
    evidence: Sequence[Sequence[str]] = (),
    notes: Sequence[str] = (),
    diagnostics: Sequence[str] = (),
    doubts: Sequence[str] = (),
) -> xr.Dataset:
    """A model as users get it, with the panel's `mean` and `scale`.

    Each item of `evidence` names the variables of one table that `show` prints. `diagnostics`, also known
    as `doubts`, say that an assumption fails; they and the panel's omissions are issued as warnings.
    """
    shared = {"mean": (("series", "basis"), panel.mean), "scale": ("series", panel.moments.scale)}
    model = label_with(panel, {**variables, **shared}, {"time": panel.time, **coords})
    left_out, diagnostics = omissions(panel), [*diagnostics, *doubts]
    conclusion = next((each.conclusion for each in diagnostics if isinstance(each, NoDynamics)), conclusion)
    origin = int(usable_rows(panel.source, bool(keywords.get("each")))[-1])
    model.attrs = {
        "method": method,
        "keywords": json.dumps(keywords, default=lambda value: np.asarray(value).tolist()),
        "conclusion": conclusion,
        "evidence": json.dumps(evidence),
        "notes": json.dumps([*left_out, *notes]),
        "warnings": json.dumps(diagnostics),
        "periods": panel.shape[0],
        "timeline": panel.source.timeline(origin).to_json(),
    }
    model.encoding["curves"] = FittedTo(replace(panel.source, cache=panel.source.cache.only(GRAM)))
    warn([" ".join(left_out), *map(str, diagnostics)])
    return model
