"""Bayesian Value-at-Risk forecasts and backtests.

The names in `__all__` are the public interface; the subpackages are private. Each name is
imported on first use, so reading files and evaluating forecasts never load JAX.
"""

from typing import TYPE_CHECKING, Any

from bayesvar.errors import (
    BayesvarWarning,
    ConvergenceWarning,
    DataWarning,
    FewHitsWarning,
    InputError,
    UndefinedTestWarning,
)
from bayesvar.imports import import_late

if TYPE_CHECKING:
    from bayesvar.backtesting.backtest import backtest
    from bayesvar.backtesting.result import Backtest
    from bayesvar.book.result import Book
    from bayesvar.book.risk import risk
    from bayesvar.data import read_forecasts, read_markets, read_ranges, read_returns
    from bayesvar.data.examples import example
    from bayesvar.data.portfolio import portfolio
    from bayesvar.data.weekly import weekly
    from bayesvar.evaluation import compare, dq_test, evaluate, rank_models, traffic_light
    from bayesvar.fitting.fit import fit, fix
    from bayesvar.fitting.functions import Functions, functions
    from bayesvar.fitting.joint import covar
    from bayesvar.fitting.joint_result import JointBacktest, JointFit
    from bayesvar.fitting.result import Fit
    from bayesvar.fitting.selection import select_model
    from bayesvar.fitting.to_numpyro import numpyro_model
    from bayesvar.forecasters.caviar.custom import define_model
    from bayesvar.forecasters.har.prior import LearntPrior, load_prior
    from bayesvar.report.plots import plot_news_impact, plot_traffic_light, plot_var
    from bayesvar.storage import load
    from bayesvar.studies.dgp import simulate
    from bayesvar.studies.learn_prior import learn_prior
    from bayesvar.studies.result import Study
    from bayesvar.studies.study import study

__version__ = "0.3.0"

__all__ = [
    "Backtest",
    "BayesvarWarning",
    "Book",
    "ConvergenceWarning",
    "DataWarning",
    "FewHitsWarning",
    "Fit",
    "Functions",
    "InputError",
    "JointBacktest",
    "JointFit",
    "LearntPrior",
    "Study",
    "UndefinedTestWarning",
    "backtest",
    "compare",
    "covar",
    "define_model",
    "dq_test",
    "evaluate",
    "example",
    "fit",
    "fix",
    "functions",
    "learn_prior",
    "load",
    "load_prior",
    "numpyro_model",
    "plot_news_impact",
    "plot_traffic_light",
    "plot_var",
    "portfolio",
    "rank_models",
    "read_forecasts",
    "read_markets",
    "read_ranges",
    "read_returns",
    "risk",
    "select_model",
    "simulate",
    "study",
    "traffic_light",
    "weekly",
]

_MODULES = {
    "backtesting.backtest": ("backtest",),
    "backtesting.result": ("Backtest",),
    "book.result": ("Book",),
    "book.risk": ("risk",),
    "data": ("read_forecasts", "read_markets", "read_ranges", "read_returns"),
    "data.examples": ("example",),
    "data.portfolio": ("portfolio",),
    "data.weekly": ("weekly",),
    "evaluation": ("compare", "dq_test", "evaluate", "rank_models", "traffic_light"),
    "fitting.fit": ("fit", "fix"),
    "fitting.functions": ("functions", "Functions"),
    "fitting.joint": ("covar",),
    "fitting.joint_result": ("JointBacktest", "JointFit"),
    "fitting.result": ("Fit",),
    "fitting.selection": ("select_model",),
    "fitting.to_numpyro": ("numpyro_model",),
    "forecasters.caviar.custom": ("define_model",),
    "forecasters.har.prior": ("LearntPrior", "load_prior"),
    "report.plots": ("plot_news_impact", "plot_traffic_light", "plot_var"),
    "storage": ("load",),
    "studies.dgp": ("simulate",),
    "studies.learn_prior": ("learn_prior",),
    "studies.result": ("Study",),
    "studies.study": ("study",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesvar' has no attribute {name!r}")
    return getattr(import_late(f"bayesvar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
