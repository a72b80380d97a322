"""Bayesian Value-at-Risk forecasts and backtests.

The names in `__all__` are the public interface; the subpackages are private. Each name is
imported on first use, so reading files and evaluating forecasts never load JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesvar.errors import (
    BayesvarWarning,
    ConvergenceWarning,
    DataWarning,
    FewHitsWarning,
    InputError,
    UndefinedTestWarning,
)

if TYPE_CHECKING:
    from bayesvar.data import read_returns
    from bayesvar.evaluation import evaluate

__version__ = "0.1.0"

__all__ = [
    "BayesvarWarning",
    "ConvergenceWarning",
    "DataWarning",
    "FewHitsWarning",
    "InputError",
    "UndefinedTestWarning",
    "evaluate",
    "read_returns",
]

_HOMES = {
    "read_returns": "data",
    "evaluate": "evaluation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesvar' has no attribute {name!r}")
    return getattr(import_module(f"bayesvar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
