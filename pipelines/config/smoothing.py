"""The `[smooth]` table."""

from typing import Annotated, Literal

from pydantic import Field, FiniteFloat, PositiveInt, field_validator, model_validator

from ...ops.curves.transforms import TRANSFORMS
from ...storage.settings import Section, suggest

BasisName = Literal["bspline", "fourier", "natural-spline"]
MOST_FUNCTIONS = 1000


class Smoothing(Section):
    transform: str = "none"
    basis: BasisName = "bspline"
    size: Annotated[PositiveInt, Field(le=MOST_FUNCTIONS)] | None = None
    penalty: Literal["gcv"] | Annotated[float, Field(ge=0, allow_inf_nan=False)] = "gcv"
    fill: Literal["none", "previous"] = "none"
    min_coverage: float = Field(default=0.1, ge=0, le=1)
    max_end_gap: float = Field(default=0.1, ge=0, le=1)
    support: tuple[FiniteFloat, FiniteFloat] | None = None  # of a density: given, so that no new day moves it
    outside: Literal["error", "ignore"] = "error"

    @field_validator("transform")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in TRANSFORMS:
            raise ValueError(f'"{name}" is unknown. {suggest(name, TRANSFORMS)}')
        return name

    @model_validator(mode="after")
    def _supported(self) -> "Smoothing":
        if not TRANSFORMS[self.transform].sample:
            if self.support or self.outside != "error":
                raise ValueError(
                    'support and outside are for densities. Set transform = "density", or remove them.'
                )
        elif not self.support or self.support[0] >= self.support[1]:
            raise ValueError(
                "a density needs the range that it is drawn over, lower end first. "
                "Set it as in support = [-0.02, 0.02]."
            )
        return self
