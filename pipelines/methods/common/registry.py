"""The list of methods, by name."""

import json
from importlib import import_module
from typing import Any

import xarray as xr

from ... import methods
from ...config.models import Methods, Offer
from .spec import MethodSpec


def specs() -> dict[str, MethodSpec]:
    listed: list[MethodSpec] = [import_module(name, methods.__name__).SPEC for name in methods.METHODS]
    return {spec.name: spec for spec in listed}


def spec_of(model: xr.Dataset) -> MethodSpec:
    """A model that a user's own function made has the defaults."""
    name = str(model.attrs.get("method"))
    return specs().get(name) or MethodSpec(name=name, fit=xr.Dataset, simulate=xr.Dataset)


def fit_functions() -> Methods:
    return {name: spec.fit for name, spec in specs().items()}


def offers() -> dict[str, Offer]:
    return {name: spec.offer for name, spec in specs().items() if spec.offer}


def keywords_of(model: xr.Dataset) -> dict[str, Any]:
    return {**spec_of(model).formerly, **json.loads(model.attrs["keywords"])}
