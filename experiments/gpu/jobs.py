"""Small jobs that between them call every program of the package."""

import pkgutil
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import pandas as pd

import bayesvar as bv
from bayesvar.engine.program import Program


def every_program() -> set[Program[Any]]:
    """Found by importing every module, so that a new one cannot be overlooked."""
    names = [each.name for each in pkgutil.walk_packages(bv.__path__, "bayesvar.")]
    values = (value for name in names for value in vars(import_module(name)).values())
    return {value for value in values if isinstance(value, Program)}


def markets(count: int, days: int) -> dict[str, pd.Series]:
    """Simulated series that end on one date, with from half of `days` to all of them."""
    dates, found = pd.bdate_range(end="2020-12-31", periods=days), {}
    for n in range(count):
        returns = bv.simulate("gcc", days - days * n // (2 * count), seed=n)["return"].to_numpy()
        found[f"market{n}"] = pd.Series(returns, dates[-len(returns) :])
    return found


def _own_step(b: Any, var: Any, ret: Any, exog: Any) -> Any:
    return b.intercept + 0.9 * var + 0.2 * abs(ret) + b.slope * exog


def every_kind() -> list[Callable[[], Any]]:
    """Every method, and a model of every family that has programs."""
    both = pd.DataFrame({name: bv.example(name).iloc[:400] for name in ("sp500", "nasdaq")})
    y, other = both["sp500"], both["nasdaq"]
    priors, units = {"intercept": (0, 1), "slope": (0, 1)}, {"intercept": 1, "slope": 1}
    backtest = partial(bv.backtest, both, alpha=0.1, test_days=2)
    return [
        *(partial(backtest, model) for model in ("har", "as-es", "gjr-t", "garch-qr")),
        *(partial(backtest, "sav", method=method) for method in ("pinball", "evolution")),
        partial(backtest, "sav", method="nuts", warmup=100, draws=100),
        partial(backtest, "har", window=300),
        partial(backtest, "sav", calibrate=False),
        partial(backtest, "sav", horizon=5),
        partial(backtest, "garch-n", method="smc"),
        partial(backtest, "mixture-garch", refit_every=2),
        lambda: bv.fit(y, "har", market=other).forecast(horizon=5),
        lambda: bv.fit(y, "sav", 0.1).forecast(horizon=5),
        lambda: bv.fit(y, "sav", 0.1).news_impact(),
        lambda: bv.fit(y, "sav", 0.1).to_arviz(log_likelihood=True),
        lambda: bv.fit(y, "gjr-t").se,
        # On a long series refits start from earlier ones.
        lambda: bv.backtest(bv.example("sp500").iloc[:1200], "garch-n", test_days=70),
        lambda: bv.fit(y, "ogarch-n"),
        lambda: bv.fit(y, "smooth-mixture").forecast(),
        lambda: bv.define_model("own", _own_step, priors, units=units, exog=True),
        lambda: bv.fit(both, "mvmq", 0.1).se,
        lambda: bv.covar(y, other, 0.2, 0.2, method="pinball").se,
        lambda: bv.simulate("sav", 300, params=[0.1, 0.8, 0.3]),
    ]
