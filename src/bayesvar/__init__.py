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
    from bayesvar.data import read_forecasts, read_markets, read_returns
    from bayesvar.data.examples import example
    from bayesvar.data.portfolio import portfolio
    from bayesvar.data.weekly import weekly
    from bayesvar.evaluation import compare, dq_test, evaluate, rank_models, traffic_light
    from bayesvar.forecasters.caviar.custom import define_model
    from bayesvar.forecasting.backtesting import backtest
    from bayesvar.forecasting.findings import Study
    from bayesvar.forecasting.fitting import fit, fix
    from bayesvar.forecasting.probabilistic import numpyro_model
    from bayesvar.forecasting.result import Fit
    from bayesvar.forecasting.run import Backtest
    from bayesvar.forecasting.saving import load
    from bayesvar.forecasting.selection import select_model
    from bayesvar.forecasting.simulation import simulate
    from bayesvar.forecasting.studies import study
    from bayesvar.report.plots import plot_news_impact, plot_traffic_light, plot_var

__version__ = "0.1.0"

__all__ = [
    "Backtest",
    "BayesvarWarning",
    "ConvergenceWarning",
    "DataWarning",
    "FewHitsWarning",
    "Fit",
    "InputError",
    "Study",
    "UndefinedTestWarning",
    "backtest",
    "compare",
    "define_model",
    "dq_test",
    "evaluate",
    "example",
    "fit",
    "fix",
    "load",
    "numpyro_model",
    "plot_news_impact",
    "plot_traffic_light",
    "plot_var",
    "portfolio",
    "rank_models",
    "read_forecasts",
    "read_markets",
    "read_returns",
    "select_model",
    "simulate",
    "study",
    "traffic_light",
    "weekly",
]

_MODULES = {
    "data": ("read_forecasts", "read_markets", "read_returns"),
    "data.examples": ("example",),
    "evaluation": ("compare", "dq_test", "evaluate", "rank_models", "traffic_light"),
    "forecasting.backtesting": ("backtest",),
    "forecasting.fitting": ("fit", "fix"),
    "forecasting.result": ("Fit",),
    "forecasting.run": ("Backtest",),
    "forecasting.saving": ("load",),
    "forecasting.simulation": ("simulate",),
    "forecasting.studies": ("study",),
    "forecasting.findings": ("Study",),
    "forecasters.caviar.custom": ("define_model",),
    "forecasting.probabilistic": ("numpyro_model",),
    "forecasting.selection": ("select_model",),
    "data.weekly": ("weekly",),
    "data.portfolio": ("portfolio",),
    "report.plots": ("plot_news_impact", "plot_traffic_light", "plot_var"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesvar' has no attribute {name!r}")
    return getattr(import_module(f"bayesvar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
