"""`panel.toml`."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from ... import InputError
from ...storage.readers.source import Source
from ...storage.settings import Section, suggest
from ...storage.store.fields import ONLY
from ...storage.urls import redact, resolve
from .checks import Checks
from .errors import explain_keyword, explain_table
from .fields import FieldTable, Measure, measures_of
from .grid import Grid
from .models import Methods, Model, parse_model
from .smoothing import Smoothing


class Config(Section):
    store: str = Field(min_length=1, repr=False)
    source: Source = Field(repr=False)
    curves: Grid = Grid()
    smooth: Smoothing = Smoothing()
    checks: Checks = Checks()
    fields: dict[str, FieldTable] = Field(default_factory=dict)
    models: dict[str, Model] = Field(default_factory=dict)
    _folder: Path = Path()

    @field_validator("fields", mode="before")
    @classmethod
    def _fields(cls, tables: Any) -> Any:
        fields = {}
        for name, table in _named(tables, "field", "price").items():
            try:
                fields[name] = FieldTable(**table)
            except ValidationError as error:
                raise ValueError(f"[fields.{name}] {explain_keyword(error)}") from None
        return fields

    @field_validator("models", mode="before")
    @classmethod
    def _models(cls, tables: Any, info: ValidationInfo) -> Any:
        tables = _named(tables, "model", "market")
        return {name: parse_model(name, table, info.context or {}) for name, table in tables.items()}

    @model_validator(mode="after")
    def _known_fields(self) -> "Config":
        known = self.measures
        for name, model in self.models.items():
            for field in (self.field_of(model), *model.covariates):
                if field not in known:
                    remedy = suggest(field, known) if self.fields else f"Add a table [fields.{field}]."
                    raise ValueError(f'[models.{name}] there is no field "{field}". {remedy}')
        return self

    @property
    def measures(self) -> dict[str, Measure]:
        """The fields, in order. Without `[fields]` there is one."""
        if self.fields:
            return measures_of(self.fields, self.source, self.grid, self.smooth)
        return {ONLY: Measure(self.source, self.grid, self.smooth)}

    def field_of(self, model: Model) -> str:
        return model.field or next(iter(self.fields), ONLY)

    @property
    def folder(self) -> Path:
        """What relative paths start from."""
        return self._folder

    @property
    def location(self) -> str:
        return resolve(self.store, self.folder)

    @property
    def grid(self) -> Grid:
        """`[curves]`, with the source's time zone where neither it nor a calendar has one."""
        inherits = not self.curves.timezone and not self.curves.is_exchange and self.source.timezone
        return self.curves.model_copy(update={"timezone": self.source.timezone}) if inherits else self.curves


def _named(tables: Any, noun: str, example: str) -> dict[str, dict[str, Any]]:
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise ValueError(f"each {noun} needs a name. Head its table as in [{noun}s.{example}].")
    for name in tables:
        if not re.fullmatch(r"[^\W_][\w-]*", name):
            raise ValueError(f'"{name}" cannot name a {noun}. Use letters, digits, "-" and "_".')
    return tables


ConfigLike = str | Path | Mapping[str, Any] | Config


def read_config(given: ConfigLike, methods: Methods) -> Config:
    """Read a TOML file, or a mapping of the same keys with paths from the working folder."""
    if isinstance(given, Config):
        return given
    name, folder, tables = "configuration", Path.cwd(), given
    if not isinstance(tables, Mapping):
        name, folder = str(tables), Path(tables).absolute().parent
        try:
            tables = tomllib.loads(Path(tables).read_text("utf-8-sig"))
        except OSError as error:
            raise InputError(
                f"{name} cannot be read ({error.strerror}). Give the path of a panel.toml; "
                "`curvepanel init FILES` writes one."
            ) from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{name} is not valid TOML: {error}. Mend it, and save it as UTF-8.") from None
    try:
        config = Config.model_validate(dict(tables), context=methods)
    except ValidationError as error:
        raise InputError(redact(f"{name}: {explain_table(error)}")) from None
    config._folder = folder
    return config
