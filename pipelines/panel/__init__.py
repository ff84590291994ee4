"""The usable series and periods, their holes, and the out-of-core operators."""

from typing import Any

from .. import moved


def __getattr__(name: str) -> Any:
    return moved(__name__, name)
