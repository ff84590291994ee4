"""The basis and points that curves carry with them, in the attributes of their `basis` coordinate."""

import json
from dataclasses import asdict, dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ... import InputError
from ...ops.curves.bases import Basis, design, make_basis
from ...ops.curves.densities import GRID
from ...ops.types import Array
from ..config.smoothing import MOST_FUNCTIONS, Smoothing

DEFAULT_SIZES = {"bspline": 16, "fourier": 15, "natural-spline": 16}


@dataclass(frozen=True)
class Space:
    basis: Basis
    points: int  # observed in a whole period
    positions: tuple[float, ...] = ()  # where points have their own
    transform: str = "none"
    kind: str | None = None  # of the field

    @property
    def observed(self) -> Array:
        """The observed points, as `evaluate` takes them."""
        return np.array(self.positions) if self.positions else np.linspace(0, 1, self.points)

    def unit(self, points: ArrayLike) -> Array:
        """Points in their own positions, on [0, 1]."""
        low, high = (self.positions[0], self.positions[-1]) if self.positions else (0.0, 1.0)
        given = np.atleast_1d(np.asarray(points, float))
        unit = (given - low) / ((high - low) or 1)
        if (outside := ~((unit >= -1e-12) & (unit <= 1 + 1e-12))).any():
            raise InputError(
                f"The point {given[outside][0]:g} is not on the curves. Give points from {low:g} to {high:g}."
            )
        return np.clip(unit, 0, 1)

    def design(self, points: ArrayLike | None = None) -> Array:
        """(point, basis) values of the orthonormal functions, by default at the observed points."""
        return design(self.basis, self.unit(self.observed if points is None else points))

    def coordinate(self) -> xr.Variable:
        return xr.Variable("basis", np.arange(self.basis.size), {"space": json.dumps(asdict(self))})


def space_of(curves: xr.Dataset | xr.DataArray) -> Space | None:
    """The space that curves name, if they name one and hold all of its coordinates."""
    if "basis" not in curves.coords or "space" not in curves["basis"].attrs:
        return None
    saved = json.loads(curves["basis"].attrs["space"])
    basis = Basis(saved["basis"]["kind"], saved["basis"]["size"], tuple(saved["basis"]["knots"]))
    if not np.array_equal(curves["basis"].values, np.arange(basis.size)):
        return None
    return Space(basis, saved["points"], tuple(saved["positions"]), saved["transform"], saved.get("kind"))


def make_space(
    settings: Smoothing, points: int, positions: tuple[float, ...], kind: str | None = None
) -> Space:
    knots_at_points = (
        settings.basis == "natural-spline" and (positions or settings.penalty == 0) and not settings.support
    )
    if settings.support:
        if points == 1:
            raise InputError(
                "A density needs a sample, and each period holds one value. "
                "Set period and step under [curves], or another transform."
            )
        points, positions = GRID, tuple(np.linspace(*settings.support, GRID).tolist())
    at = np.array(positions) if positions else np.linspace(0, 1, points)
    size = settings.size or min(points, MOST_FUNCTIONS if knots_at_points else DEFAULT_SIZES[settings.basis])
    if settings.penalty == 0 and size > points > 1:
        raise InputError(
            f"{points} points cannot fix {size} basis functions without a penalty. "
            f'Set size to {points} or less, or penalty = "gcv".'
        )
    if points == 1 and settings.transform == "cumulative-return":
        raise InputError(
            "A cumulative return needs curves, and each period holds one value. "
            "Set period and step under [curves], or another transform."
        )
    basis = make_basis(settings.basis, size, (at - at[0]) / (np.ptp(at) or 1))
    return Space(basis, points, positions, settings.transform, kind)
