"""The `[curves]` table: how time is cut into periods, and periods into points."""

import re
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, PositiveInt, model_validator

from ... import InputError
from ...storage.settings import Section, known_zone, suggest

DAY = 86_400 * 10**9
MOST_POINTS = 100_000
PLAIN = {"day": ("D", 1), "week": ("W-MON", 7), "month": ("MS", 31), "year": ("YS", 366)}
_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "m": 60, "h": 3600}
_SECONDS |= {"hour": 3600, "d": 86_400, "day": 86_400, "w": 604_800, "week": 604_800}
_MONTHS = {"mo": 1, "month": 1}


def duration(text: str) -> tuple[int, int]:
    """A span such as "5min" as (nanoseconds, months), of which one is 0."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?)?\s*([A-Za-z]+)", text.strip())
    unit = found[2].lower() if found and found[2] != "M" else ""
    unit = unit if unit in _SECONDS else unit.removesuffix("s")
    count = float(found[1] or 1) if found else 0
    span = round(count * _SECONDS.get(unit, 0) * 1e9), int(count * _MONTHS.get(unit, 0))
    if not any(span):
        raise ValueError(f'"{text}" is no span of time. Write it as "30s", "5min", "1h", "1day" or "1month".')
    return span


def opening_spans(hours: str) -> list[tuple[int, int]]:
    """Opening hours as minutes after the period's midnight; those past the next midnight run on."""
    minutes: list[int] = []
    for part in hours.split(","):
        found = re.fullmatch(r"\s*([01]?\d|2[0-4]):([0-5]\d)\s*-\s*([01]?\d|2[0-4]):([0-5]\d)\s*", part)
        if not found:
            raise ValueError(
                f'hours = "{hours}" is unreadable. Write "09:15-15:30" or "09:00-11:30,12:30-15:00".'
            )
        for closes, (hour, minute) in enumerate((found.group(1, 2), found.group(3, 4))):
            at = int(hour) * 60 + int(minute)
            minutes.append(at + 1440 * bool(minutes and at < minutes[-1] + closes))
    if minutes[-1] - minutes[0] > 1440 or minutes != sorted(minutes):
        raise ValueError(f'hours = "{hours}" span more than a day. Give them in order, within 24 hours.')
    return list(zip(minutes[::2], minutes[1::2], strict=True))


Bound = Annotated[str | None, BeforeValidator(lambda given: given if given is None else str(given))]


class Grid(Section):
    """Without `period`, each distinct stamp is a period. Without `step`, a period has one instant."""

    period: str | None = None
    step: str | None = None
    hours: str | None = None
    days: str | None = None
    trading_day: bool = False
    align: Literal["open", "clock"] = "open"
    timezone: Annotated[str | None, AfterValidator(known_zone)] = None
    reduce: Literal["last", "first", "mean", "sum"] = "last"
    closing: str | None = None
    start: Bound = None
    end: Bound = None
    chunks: tuple[PositiveInt, PositiveInt] | None = None

    @model_validator(mode="after")
    def _check(self) -> "Grid":
        if self.is_exchange:
            import exchange_calendars

            if self.period not in (names := exchange_calendars.get_calendar_names()):
                raise ValueError(
                    f'period "{self.period}" is unknown. {suggest(str(self.period), [*PLAIN, *names])}'
                )
        if self.period is None and (self.step or self.closing):
            raise ValueError(
                'step and closing need a period. Set period = "day", or an exchange such as "XNYS".'
            )
        if (self.hours or self.days) and self.period != "day":
            raise ValueError('hours and days go with period = "day". Set that, or remove them.')
        if self.trading_day and not self.hours:
            raise ValueError('trading_day needs hours, in the order of trading: "21:00-23:00,09:00-15:00".')
        for bound in filter(None, (self.start, self.end)):
            if not bound.lstrip("-").isdigit() and pd.isna(pd.to_datetime(bound, errors="coerce")):
                raise ValueError(f'"{bound}" is no date. Write start and end as "2020-01-31".')
        if self.days:
            try:
                np.busdaycalendar(self.days)
            except ValueError:
                raise ValueError(
                    f'days = "{self.days}" is unreadable. Write "Mon Tue Wed Thu Fri".'
                ) from None
        if self.closing:
            duration(self.closing)
        longest = PLAIN.get(str(self.period), PLAIN["day"])[1] * DAY
        if self.hours:
            longest = sum(end - start for start, end in opening_spans(self.hours)) * 60 * 10**9
        step = duration(self.step)[0] if self.step else 0
        if self.step and not step and self.period != "year":
            raise ValueError('a step in months goes with period = "year". Set that, or a shorter step.')
        if self.align == "clock" and (not 0 < step < DAY or DAY % step):
            raise ValueError('align = "clock" needs a step that divides a day. Set one, such as "1h".')
        if step and not self.is_exchange:
            limit_points(self, longest // step)
        return self

    @property
    def is_exchange(self) -> bool:
        return self.period is not None and self.period not in PLAIN

    def cells(self) -> dict[str, Any]:
        """The keys that decide which cell a row falls in. A store cannot change them."""
        keys = self.model_dump(mode="json", exclude_defaults=True, exclude={"start", "end", "chunks"})
        return keys | {key: list(duration(keys[key])) for key in ("step", "closing") if key in keys}

    def zone(self) -> str:
        """Where days begin."""
        return self.timezone or (str(exchange_of(str(self.period)).tz) if self.is_exchange else "UTC")


def limit_points(grid: Grid, points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(
            f'step = "{grid.step}" makes {points:,} points a curve, and the limit is {MOST_POINTS:,}. '
            "Set a longer step or a shorter period under [curves]."
        )


def exchange_of(name: str) -> Any:
    """A calendar's class, or the calendar itself if it was added by `register_calendar`."""
    from exchange_calendars.calendar_utils import global_calendar_dispatcher as known

    if not known.has_calendar(name):
        raise InputError(
            f'The calendar "{name}" is not registered in this process. Register it in every worker, '
            "or run without worker processes."
        )
    name = known.resolve_alias(name)
    return known._calendars.get(name) or known._calendar_factories[name]
