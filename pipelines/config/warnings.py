"""Issuing warnings about the caller's own line."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from ... import ModelWarning

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)  # warning filters would reach other threads


@contextmanager
def silenced() -> Iterator[None]:
    """Issue no `ModelWarning` in this thread."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(sentences: Sequence[str]) -> None:
    """Issue each as a warning about the nearest line outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("curvepanel.", "pydantic.")):
        frame, level = frame.f_back, level + 1
    for sentence in () if _quiet.get() else filter(None, sentences):
        warnings.warn(sentence, ModelWarning, stacklevel=level)
