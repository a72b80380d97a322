"""Backtests of anybody's VaR and ES forecasts, in NumPy, SciPy and pandas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesvar.evaluation.basel import traffic_light
    from bayesvar.evaluation.comparison import compare
    from bayesvar.evaluation.dynamic_quantile import dq_test
    from bayesvar.evaluation.ranking import rank_models
    from bayesvar.evaluation.scoring import evaluate, score

__all__ = ["compare", "dq_test", "evaluate", "rank_models", "score", "traffic_light"]

# Imported on first use, so that a fit can take its loss from `losses` without waiting for SciPy.
_MODULES = {
    "compare": "comparison",
    "dq_test": "dynamic_quantile",
    "evaluate": "scoring",
    "rank_models": "ranking",
    "score": "scoring",
    "traffic_light": "basel",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
