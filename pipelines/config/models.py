"""The `[models.NAME]` tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, ValidationError

from ... import InputError
from ...storage.settings import Section, suggest
from .errors import explain_keyword
from .keywords import check_keywords

Horizon = Annotated[int, Field(ge=1, le=1000)]
Level = Annotated[float, Field(gt=0, lt=1)]
Methods = Mapping[str, Callable[..., Any]]  # each method's function, whose keywords are its table's keys


class Forecasting(Section):
    """The keys that ask for forecasts."""

    horizon: Horizon | None = None
    level: Level = 0.9
    form: str = "factors"
    update: bool = False
    quantiles: list[Level] | None = None


@dataclass(frozen=True)
class Model:
    method: str
    keywords: dict[str, Any]  # with the defaults filled in
    forecasting: Forecasting
    field: str | None = None  # by default the first

    @property
    def covariates(self) -> list[str]:
        """The other fields that the method reads."""
        return list(self.keywords.get("covariates") or ())

    def parameters(self) -> dict[str, Any]:
        return {"method": self.method, **self.keywords}


class Offer(NamedTuple):
    """The panels for which `init` may choose a method, and the table that it then writes.

    It takes the first offer that holds for the field's kind, or else the first that names no kind.
    """

    panel: Literal["curves", "scalars"]
    series: int  # at the least
    periods: int
    kind: str | None = None  # of field
    name: str = "factors"  # of the model
    keys: tuple[tuple[str, Any], ...] = ()


def parse_model(name: str, table: Mapping[str, Any], methods: Methods) -> Model:
    keywords = dict(table)
    method = str(keywords.pop("method", "")).replace("_", "-")
    try:
        if method not in methods:
            fault = f'unknown method "{method}"' if method else "method is missing"
            raise InputError(f"{fault}. {suggest(method, methods)}")
        forecasting = {key: keywords.pop(key) for key in Forecasting.model_fields if key in keywords}
        if not isinstance(field := keywords.pop("field", None), str | None):
            raise InputError(f'field cannot be {field!r}. Name one, as in field = "volume".')
        return Model(method, check_keywords(methods[method], keywords), Forecasting(**forecasting), field)
    except ValidationError as error:
        raise InputError(f"[models.{name}] {explain_keyword(error)}") from None
    except InputError as error:
        raise InputError(f"[models.{name}] {error}") from None
