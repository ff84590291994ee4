"""`panel.toml`."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, ValidationInfo, field_validator

from ... import InputError
from ...storage.readers.source import Source
from ...storage.settings import Section
from ...storage.urls import redact, resolve
from .checks import Checks
from .errors import explain_table
from .grid import Grid
from .models import Methods, Model, parse_model
from .smoothing import Smoothing


class Config(Section):
    store: str = Field(min_length=1, repr=False)
    source: Source = Field(repr=False)
    curves: Grid = Grid()
    smooth: Smoothing = Smoothing()
    checks: Checks = Checks()
    models: dict[str, Model] = Field(default_factory=dict)
    _folder: Path = Path()

    @field_validator("models", mode="before")
    @classmethod
    def _models(cls, tables: Any, info: ValidationInfo) -> Any:
        if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
            raise ValueError("each model needs a name. Head its table as in [models.market].")
        for name in tables:
            if not re.fullmatch(r"[^\W_][\w-]*", name):
                raise ValueError(f'"{name}" cannot name a model. Use letters, digits, "-" and "_".')
        return {name: parse_model(name, table, info.context or {}) for name, table in tables.items()}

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
