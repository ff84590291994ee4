"""Holding keywords against their types, in calls as in `panel.toml`."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from functools import wraps
from typing import Annotated, Any, ParamSpec, TypeVar

from pydantic import ConfigDict, Field, GetPydanticSchema, TypeAdapter, ValidationError, validate_call

from ... import InputError
from ...storage.settings import suggest
from .errors import explain_keyword

P = ParamSpec("P")
T = TypeVar("T")
Count = Annotated[int, Field(ge=1)]
NonNegative = Annotated[int, Field(ge=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Unchecked = GetPydanticSchema(lambda _, schema_of: schema_of(Any))  # annotates data, which has its own door


def checked(function: Callable[P, T]) -> Callable[P, T]:
    """Convert a function's arguments to their types, as those of `panel.toml` are, or refuse them."""
    signature = inspect.signature(function)
    validated: Any = validate_call(config=ConfigDict(defer_build=True))(function)

    @wraps(function)
    def call(*arguments: P.args, **given: P.kwargs) -> T:
        named = signature.bind_partial(*arguments).arguments  # so that an error names them
        _refuse_unknown(given, signature.parameters, f"{function.__name__}: ")
        try:
            return validated(**named, **given)
        except ValidationError as error:
            raise InputError(f"{function.__name__}: {explain_keyword(error)}") from None

    return call


def check_keywords(method: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """All the keywords that follow a method's curves, with its defaults for those not given."""
    known = dict(list(inspect.signature(method).parameters.items())[1:])
    _refuse_unknown(given, known)
    keywords = {name: parameter.default for name, parameter in known.items()}
    for key, value in given.items():
        try:
            keywords[key] = TypeAdapter(known[key].annotation).validate_python(value)
        except ValidationError as error:
            raise InputError(explain_keyword(error, key)) from None
    return keywords


def keywords_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A function's `locals()` on entry, without the data."""
    return {key: value for key, value in arguments.items() if key not in ("curves", "values")}


def settings_from(kind: type[T], keywords: Mapping[str, Any]) -> T:
    """A dataclass of settings from the keywords that name its fields. An older model may lack some."""
    known: Any = kind
    return kind(**{field.name: keywords[field.name] for field in fields(known) if field.name in keywords})


def _refuse_unknown(given: Mapping[str, Any], known: Collection[str], place: str = "") -> None:
    for key in given:
        if key not in known:
            raise InputError(f'{place}unknown key "{key}". {suggest(key, known)}')
