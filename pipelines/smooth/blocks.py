"""Smoothing one block of observations, and the errors that name a bad value's place."""

import numpy as np

from ... import InputError
from ...ops.curves.blocks import STATUSES, Recipe, Smoothed, smooth_curves, unfitted
from ...ops.curves.densities import smooth_samples
from ...ops.curves.gaps import carry_forward
from ...ops.curves.transforms import TRANSFORMS
from ...ops.types import Array
from ..config.smoothing import Smoothing
from ..config.words import label
from .space import Space

VARIABLES = ("coefficients", "count", "error", "penalty", "status")  # the fields of Smoothed
STATUS_ATTRS = {
    "flag_values": list(range(len(STATUSES))),
    "flag_meanings": " ".join(status.replace(" ", "_") for status in STATUSES),
}


def smooth_block(
    values: Array, lengths: Array, time: Array, series: Array, settings: Smoothing, space: Space
) -> Smoothed:
    """Smooth (time, series, point) observations, of which a period uses its first `lengths`."""
    transform = TRANSFORMS[settings.transform]
    if transform.low > -np.inf and (bad := (values <= transform.low) | (values >= transform.high)).any():
        row, column, point = np.argwhere(bad)[0]
        raise OutOfDomain(settings.transform, values[row, column, point], time[row], series[column], point)
    penalty = None if settings.penalty == "gcv" else settings.penalty
    recipe = Recipe(
        space.basis, penalty, settings.fill == "previous", settings.min_coverage, settings.max_end_gap
    )
    out = unfitted(values.shape[:2], space.basis.size) if np.ptp(lengths) else None
    for length in np.unique(lengths):
        rows = lengths == length if out else slice(None)
        part = values[rows, :, :length]
        if settings.support:
            fitted = smooth_samples(_samples(part, time[rows], series, settings), *settings.support, recipe)
        else:
            points = space.unit(space.positions) if space.positions else np.linspace(0, 1, length)
            fitted = smooth_curves(transform.apply(part.reshape(-1, length)), points, recipe)
        fitted = Smoothed(*(field.reshape(part.shape[:2] + field.shape[1:]) for field in fitted))
        if out is None:
            return fitted
        for whole, field in zip(out, fitted, strict=True):
            whole[rows] = field
    assert out is not None
    return out


def _samples(values: Array, time: Array, series: Array, settings: Smoothing) -> Array:
    """(curve, value) samples from (time, series, point) observations."""
    flat = values.reshape(-1, values.shape[2])
    samples = TRANSFORMS[settings.transform].apply(
        carry_forward(flat) if settings.fill == "previous" else flat
    )
    low, high = settings.support or (0, 0)
    bad = (samples < low) | (samples > high) if settings.outside == "error" else np.isinf(samples)
    if bad.any():
        place = row, column, point = tuple(np.argwhere(bad.reshape(values.shape))[0])
        value = samples.reshape(values.shape)[place]
        fault = OutOfDomain if np.isinf(value) else OutOfSupport
        raise fault(settings.transform, value, time[row], series[column], point)
    return samples


class OutOfDomain(InputError):
    """Its arguments are the transform, the value, and the value's period, series and point."""

    def __str__(self) -> str:
        transform, value, time, series, point = self.args
        return (
            f"{series} on {label(time)}, point {point}: the value is {value:g}, and the transform "
            f'"{transform}" needs {TRANSFORMS[transform].needs}. '
            "Mend or remove the row, or change the transform."
        )


class OutOfSupport(OutOfDomain):
    def __str__(self) -> str:
        transform, value, time, series, point = self.args
        what = "value" if transform == "density" else "return"
        return (
            f"{series} on {label(time)}, point {point}: the {what} {value:g} lies outside the support. "
            'Widen support, or set outside = "ignore" to cut off the tails.'
        )
