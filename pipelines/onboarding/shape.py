"""Which columns are series and values, where the contents speak against the headers or these say nothing.

The right reading leaves no two values in one cell, and no series unread.
"""

import re
from itertools import permutations
from typing import Any

import numpy as np

from ...storage.readers.lookup import NAMES
from ...storage.readers.measures import measures_in
from .glance import Glance, is_calm

Keys = dict[str, Any]
Reading = tuple[Keys, list[str]]  # a key that is None withdraws a guess
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9\-]{0,9}([.=][A-Z]{1,3})?")
_WORDS = {name for role in ("value", "close", "bar", "volume") for name in NAMES[role]}
EACH_A_SERIES = "Each column of numbers is a series{} (columns under [source])."


def _points_or_codes(look: Glance) -> Reading:
    """Headers that are bare numbers: neighbouring points have like values, and stocks do not."""
    labels, positions = look.roles.labels, np.array(look.roles.positions)
    if not all(map(str.isdecimal, labels)):
        return {}, []
    columns = [each for each in look.roles.values if each in look.numeric]
    widths, steps = set(map(len, labels)), np.diff(positions)
    padded = any(len(label) > 2 and label[0] == "0" for label in labels)
    values = np.array([look.numbers(each) for each in columns]).reshape(len(columns), len(look.frame))
    values = values[:, np.isfinite(values).all(axis=0)]
    if values.size:
        levels = np.abs(values).mean(axis=1)
        erratic = (levels[1:] > 1.5 * levels[:-1]).any() and (1.5 * levels[1:] < levels[:-1]).any()
        bend = np.abs(np.diff(values, 2, axis=0)).mean() if len(columns) > 4 else np.inf
        smooth = bend < 0.5 * values.std(axis=0).mean()
    else:
        erratic = smooth = False
    coded = min(widths) >= 4 or (padded and len(set(steps)) > 1) or (erratic and max(widths) >= 4)
    regular = min(widths) < 6 and len(steps) > 1 and len(set(steps)) == 1 and steps[0] >= 5
    if coded and not smooth and not regular:
        return {"columns": "series"}, [EACH_A_SERIES.format(", headed by its code")]
    said = 'The headers are positions along a curve. If they are the codes of series, set columns = "series".'
    return {}, [said]


def _shared_measure(look: Glance) -> Reading:
    """Under several rows of headers, the one that the columns read have in common."""
    for row in look.find.table.headers:
        if len(names := {row[each] for each in look.roles.values}) == 1 and look.find.free("number"):
            return {"value": names.pop()}, []
    return {}, []


def _measure_and_name(look: Glance) -> Reading | None:
    """Headers such as "Close (ALDR)"."""
    measures = measures_in(look.find.table)
    measure = next((name for name in NAMES["value"] if name in measures), None)
    header = re.sub(r"[\W_]", "", look.find.table.name(look.roles.values[0]).casefold())
    if measure is None or (header in _WORDS and not look.roles.wide):
        return None
    if len(measures) > 1:
        why = f", and the value is its {measure}"
        return {"columns": "series", "value": measure}, [
            f"The headers name the series{why} (value under [source])."
        ]
    if set(measures[measure]) == set(look.numeric):
        return {"columns": "series", "value": None}, [EACH_A_SERIES.format("")]
    names = [look.find.key(column) for column in measures[measure]]
    return {"columns": "series", "value": names}, [
        f"Each column of the {measure} is a series (value under [source])."
    ]


def _all_tickers(look: Glance) -> bool:
    """Whether a header that was taken for a word, such as MID or SYM, is a ticker like those beside it."""
    columns, table = look.numeric, look.find.table
    if len(columns) < 2 or len(table.headers) != 1 or look.distinct(timed=True) < 0.9 * len(look.frame):
        return False
    words = [look.name(each) for each in columns if look.name(each) in _WORDS]
    levels = [np.abs(np.nan_to_num(look.numbers(each))).mean() for each in columns]
    apart = max(levels) > 1.5 * min(levels)  # as a price and its average are not, whose names are as short
    return (
        all(_TICKER.fullmatch(table.name(each).upper() if apart else table.name(each)) for each in columns)
        and 2 * len(words) <= len(columns)
        and all(len(word) <= 4 for word in words)
        and all(is_calm(look.lines(each, []), 0.03) and look.varies(each, []) for each in columns)
    )


def _recurs(look: Glance, column: int, beside: list[int], times: int) -> bool:
    """Whether it labels many times. A trade's id or its size would part the rows of one time too."""
    labels, is_text = look.distinct(*beside, column), look.find.kind(column) == "text"
    if is_text and look.name(column) not in NAMES["aside"] and 5 * labels <= len(look.frame):
        return True
    return labels * times <= 2 * len(look.frame) and (times > 1 or is_text)


def _labels(look: Glance, known_value: bool) -> list[int]:
    """The further columns that it takes to part the rows which share a time and a series."""
    roles, found = look.roles, []
    key = [*roles.series, *([] if roles.point is None else [roles.point])]
    measured = [each for each in roles.values if each in look.numeric] if known_value else look.numeric
    rows, times = look.distinct(*key, *measured, timed=True), look.distinct(timed=True)
    if look.distinct(*key, timed=True) > 0.8 * rows:
        return []
    whole = [each for each in look.numeric if not (np.nan_to_num(look.numbers(each)) % 1).any()]
    options = [
        each for each in look.of_kind("text") + whole if each not in key + (measured if known_value else [])
    ]
    for _ in range(2):
        recurring = [each for each in options if _recurs(look, each, [*key, *found], times)]
        best = max(recurring, key=lambda each: look.distinct(*key, *found, each, timed=True), default=None)
        if best is None:
            break
        found.append(best)
        if look.distinct(*key, *found, timed=True) > 0.98 * rows:
            return found
    return []


def close_of_bars(look: Glance, series: list[int]) -> int | None:
    """Of four columns that behave as bars, the inner one that the next bar opens at, or else the later."""
    for at in range(min(4, len(look.numeric) - 3)):
        four = look.numeric[at : at + 4]
        values = np.array([look.numbers(each) for each in four])
        values = values[:, np.isfinite(values).all(axis=0)]
        edges = [np.flatnonzero((values == edge(values, axis=0)).all(axis=1)) for edge in (np.max, np.min)]
        inner = [column for index, column in enumerate(four) if index not in np.concatenate(edges)]
        if values.shape[1] < 5 or len(inner) != 2:
            continue
        moves = np.concatenate([np.abs(np.diff(line)) for line in look.lines(inner[0], series)])
        if not len(moves) or np.ptp(values, axis=0).mean() > 20 * moves.mean():  # series far apart
            continue
        gaps = {}
        for close, following in permutations(inner):
            pairs = zip(look.lines(close, series), look.lines(following, series), strict=False)
            apart = [np.abs(one[:-1] - other[1:]) for one, other in pairs if len(one) == len(other)]
            gaps[close] = np.concatenate([[0], *apart]).mean()
        return inner[0] if gaps[inner[0]] < 0.7 * gaps[inner[1]] else inner[1]
    return None


def measures(look: Glance, series: list[int]) -> list[int]:
    """The columns of numbers that hold measurements, and neither label the rows nor repeat their time."""
    kept = []
    for column in look.numeric:
        name = look.name(column)
        of_time = re.fullmatch(
            r"\w{0,10}(year|month|weekday|hour|hr|minute|period|interval)(id|ending)?|day", name
        )
        if column not in (*series, look.roles.point) and not of_time and look.varies(column, series):
            kept.append(column)
    return [each for each in kept if look.name(each) not in NAMES["aside"]] or kept


def _guessed_value(look: Glance, series: list[int], wide: bool) -> Reading:
    """In place of the reader's guess. `wide`: that was a series for each column."""
    find = look.find
    if (close := close_of_bars(look, series)) is not None:
        why = f"The columns behave as bars, so the value is the close, {find.table.title(close)}"
        return {"columns": None, "value": find.key(close)}, [f"{why} (value under [source])."]
    if not (columns := measures(look, series)):
        return {}, []
    if not wide or series or len(columns) == 1:
        why = f"The value is {find.table.title(columns[0])} (value under [source])."
        return {"columns": None, "value": find.key(columns[0])}, [why] if len(columns) > 1 else []
    return {}, []


def weigh_columns(look: Glance, given: Keys, guessed: Keys, may_be_wide: bool) -> Reading:
    """The keys of `[source]` for a better reading. Those `given` stand, and those `guessed` need not."""
    roles, find = look.roles, look.find
    guess = "columns" in guessed or "value" in guessed
    if "columns" in given or roles.wide == "times":
        return _shared_measure(look) if roles.wide == "series" and "value" not in given else ({}, [])
    if roles.wide == "points":
        return ({}, []) if roles.series or not may_be_wide else _points_or_codes(look)
    if roles.wide == "series" and not guess:
        return _shared_measure(look)
    labels = [] if "series" in given else _labels(look, not guess)
    if may_be_wide and not labels and not given.keys() & {"value", "series", "point", "name"}:
        if not roles.series and (found := _measure_and_name(look)):
            return found
        if not roles.wide and _all_tickers(look):
            return {"columns": "series", "value": None}, [
                EACH_A_SERIES.format(", whatever its ticker may spell")
            ]
    series = roles.series + labels
    keys, assumed = _guessed_value(look, series, bool(roles.wide)) if guess else ({}, [])
    if labels and (keys or not roles.wide):
        keys["series"] = [find.key(each) for each in series] if len(series) > 1 else find.key(series[0])
        assumed.append(f"Rows of one time are told apart by {find.listing(labels)} (series under [source]).")
    return keys, assumed
