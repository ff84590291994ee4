"""Factor models, trend tests and forecasts for very large panels of curves over time."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .pipelines.forecast.backtest import backtest as backtest
    from .pipelines.forecast.forecast import forecast as forecast
    from .pipelines.forecast.long import long_table as long_table
    from .pipelines.methods.auto.method import auto as auto
    from .pipelines.methods.auto.simulate import simulate_volumes as simulate_volumes
    from .pipelines.methods.common.distance import subspace_distance as subspace_distance
    from .pipelines.methods.lagged_factors.functional import functional_factors as functional_factors
    from .pipelines.methods.lagged_factors.scalar import scalar_factors as scalar_factors
    from .pipelines.methods.lagged_factors.simulate import (
        simulate_functional_factors as simulate_functional_factors,
    )
    from .pipelines.methods.predictive_factors.method import predictive_factors as predictive_factors
    from .pipelines.methods.predictive_factors.simulate import (
        simulate_predictive_factors as simulate_predictive_factors,
    )
    from .pipelines.methods.principal_factors.method import principal_factors as principal_factors
    from .pipelines.methods.principal_factors.simulate import (
        simulate_principal_factors as simulate_principal_factors,
    )
    from .pipelines.methods.stochastic_trends.method import stochastic_trends as stochastic_trends
    from .pipelines.methods.stochastic_trends.simulate import (
        simulate_stochastic_trends as simulate_stochastic_trends,
    )
    from .pipelines.methods.unit_root_factors.method import unit_root_factors as unit_root_factors
    from .pipelines.methods.unit_root_factors.simulate import (
        simulate_unit_root_factors as simulate_unit_root_factors,
    )
    from .pipelines.panel.operators import autocovariance as autocovariance
    from .pipelines.panel.operators import gram as gram
    from .pipelines.panel.operators import weighted_gram as weighted_gram
    from .pipelines.reporting import figures as figures
    from .pipelines.reporting import report as report
    from .pipelines.run import run as run
    from .pipelines.smooth.curves import evaluate as evaluate
    from .pipelines.smooth.curves import smooth as smooth
    from .pipelines.store import Store as Store
    from .pipelines.store import open as open

__version__ = "0.1.0"


class InputError(ValueError):
    """Something that the user can mend. The message names the place, the cause and the remedy."""


class ModelWarning(UserWarning):
    """A result stands, but data was left out or filled, or the method's premise is in doubt."""


_FOLDERS = ("cli", "flows", "ops", "pipelines", "storage")
# Public names load on first use, so that importing the package costs nothing.
_HOMES = {
    "Store": "pipelines.store",
    "autocovariance": "pipelines.panel.operators",
    "backtest": "pipelines.forecast.backtest",
    "evaluate": "pipelines.smooth.curves",
    "figures": "pipelines.reporting",
    "forecast": "pipelines.forecast.forecast",
    "gram": "pipelines.panel.operators",
    "long_table": "pipelines.forecast.long",
    "open": "pipelines.store",
    "report": "pipelines.reporting",
    "run": "pipelines.run",
    "smooth": "pipelines.smooth.curves",
    "subspace_distance": "pipelines.methods.common.distance",
    "weighted_gram": "pipelines.panel.operators",
}


def _methods() -> dict[str, Any]:
    """Each method's function and its simulator."""
    specs = _import_module(".pipelines.methods.common.registry", __name__).specs().values()
    return {each.__name__: each for spec in specs for each in (spec.fit, spec.simulate)}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    if name.startswith("_") or name in _FOLDERS or name not in _methods():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _methods()[name]


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_methods(), "InputError", "ModelWarning", "__version__"])
