"""What is computed once for all the models of a source, under typed keys."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, NamedTuple, TypeVar

T = TypeVar("T")
Fill = Literal["mean", "previous", "none"]


@dataclass(frozen=True, eq=False)
class Operator(Generic[T]):
    """Declares a result of type T. The name is the stem of its variable, where a store keeps it."""

    name: str


class Selection(NamedTuple):
    """Equal for the panels of one source that hold the same numbers."""

    rows: bytes
    columns: bytes
    fill: Fill
    scaled: bool
    paths: bytes = b""

    def name_for(self, stem: str) -> str:
        """Of a variable in a store's operators."""
        fill = "common" if self.paths else "" if self.fill == "mean" else self.fill
        return "_".join(filter(None, [stem, fill, "scaled" if self.scaled else ""]))


@dataclass(frozen=True)
class Key(Generic[T]):
    operator: Operator[T]
    selection: Selection
    parameters: tuple[Hashable, ...] = ()


@dataclass(frozen=True, eq=False)
class Cache:
    _values: dict[Key[Any], Any] = field(default_factory=dict)

    def __contains__(self, key: Key[Any]) -> bool:
        return key in self._values

    def fetch(self, key: Key[T], compute: Callable[[], T], serves: Callable[[T], bool] | None = None) -> T:
        """The value held, unless there is none or it no longer `serves`."""
        if key not in self._values or (serves and not serves(self._values[key])):
            self._values.pop(key, None)
            self._values[key] = compute()
        return self._values[key]

    def items(self, operator: Operator[T]) -> Iterator[tuple[Selection, T]]:
        yield from (
            (key.selection, value) for key, value in list(self._values.items()) if key.operator is operator
        )

    def only(self, operator: Operator[Any]) -> "Cache":
        return Cache({key: value for key, value in self._values.items() if key.operator is operator})
