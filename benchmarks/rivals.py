"""A strong plain forecast of the next bar's log volume, which shares no code with the product."""

import numpy as np
import pandas as pd

FEWEST = 5  # days before the first fit


def average(values: np.ndarray, half_life: float, axis: int = 0) -> np.ndarray:
    """The exponential average of what comes before each place along an axis."""
    moved = np.moveaxis(values, axis, 0)
    frame = pd.DataFrame(moved.reshape(len(moved), -1)).ewm(halflife=half_life, ignore_na=True).mean()
    return np.moveaxis(frame.shift(1).to_numpy().reshape(moved.shape), 0, axis)


def mean(values: np.ndarray, axis: int) -> np.ndarray:
    count = np.sum(~np.isnan(values), axis, keepdims=True)
    return np.nansum(values, axis, keepdims=True) / np.where(count, count, np.nan)


def regression(inputs: list[np.ndarray], outputs: np.ndarray) -> np.ndarray:
    """Each day's fitted values, by least squares over all the series and points of the days before."""
    fitted, sums = np.zeros_like(outputs), np.zeros((len(inputs), len(inputs) + 1))
    for day, output in enumerate(outputs):
        rows = np.stack([np.broadcast_to(np.nan_to_num(each[day]), output.shape) for each in inputs], axis=-1)
        if day >= FEWEST:
            fitted[day] = rows @ np.linalg.lstsq(sums[:, :-1], sums[:, -1])[0]
        known = ~np.isnan(output)
        sums += rows[known].T @ np.column_stack([rows[known], output[known]])
    return fitted


def pooled_regressions(values: np.ndarray) -> np.ndarray:
    """Each of the (day, series, bar) values from those before it.

    One regression adds to the two averages the level at two more speeds, the market's level, the last hour
    of the day before, the market's shape and the recent shape. Another corrects that by the day's errors so
    far: the series' own at three speeds, and the market's at two.
    """
    levels = mean(values, 2)
    level, shape = average(levels, 3), average(values - levels, 20)
    base, last = level + shape, average(levels, 0.1) - level
    late = average(mean((values - levels - shape)[..., -12:], 2), 0.1)
    shapes = [mean(shape, 1) - shape, average(values - levels, 4) - shape]
    ahead = base + regression(
        [last, average(levels, 20) - level, mean(last, 1), late, *shapes], values - base
    )
    errors = values - ahead
    own = [average(errors, half_life, 2) for half_life in (0.5, 3, 20)]
    market = [average(mean(errors, 1), half_life, 2) for half_life in (0.5, 6)]
    return ahead + regression(own + market, errors)
