"""The stages as plain functions."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Released paths that a user's own method imports, and where each is now. `panel` has become a folder.
MOVED = {
    "panel": "panel.usable",
    "registry": "config.keywords",
    "results": "methods.common.results",
    "scores": "panel.scores",
    "source": "panel.source",
}


def moved(module: str, name: str) -> Any:
    """A module's `__getattr__`."""
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{MOVED[module.removeprefix(f'{__name__}.')]}"), name)


class _Moved(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.rpartition(".")
        return ModuleSpec(fullname, self) if package == __name__ and name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        module.__getattr__ = lambda name: moved(module.__name__, name)


sys.meta_path.append(_Moved())
