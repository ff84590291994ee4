"""The `[checks]` table."""

from typing import Literal

from pydantic import Field, NonNegativeInt

from ...storage.settings import Section


class Checks(Section):
    action: Literal["warn", "fail"] = "warn"
    max_empty_periods: NonNegativeInt = 0
    max_stale_share: float = Field(default=0.05, ge=0, le=1)
    max_coverage_drop: float = Field(default=0.5, ge=0, le=1)
    max_lost_share: float = Field(default=0.25, ge=0, le=1)  # of the rows of a first ingest
    max_late_periods: NonNegativeInt | None = None  # off by default, since a closed history is always late
