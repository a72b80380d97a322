"""What it takes to repeat a run: its data, settings and versions."""

import hashlib
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvar import __version__
from bayesvar.backtesting.result import markets_of
from bayesvar.report.days import day_name, units_in
from bayesvar.report.markup import HtmlTable, plain, tabulate
from bayesvar.text import printable

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest

PACKAGES = ("jax", "jaxlib", "numpyro", "numpy", "scipy", "pandas", "arch")
DIGITS = 12  # of a checksum: enough to tell two versions of a file apart


def checksum(returns: pd.Series) -> str:
    return hashlib.sha256(returns.to_numpy("<f8").tobytes()).hexdigest()[:DIGITS]


def data_table(run: "Backtest") -> HtmlTable:
    """Each market's returns, or only its test days if the run has kept no others."""
    rows = []
    for series, days in run.forecasts.drop_duplicates(["series", "date"]).groupby(
        "series", sort=False
    ):
        returns = markets_of(run).get(series, days.set_index("date")["return"])
        rows.append(
            {
                "Series": str(series),
                "Returns": len(returns),
                "From": day_name(returns.index[0]),
                "To": day_name(returns.index[-1]),
                "Tested from": day_name(days["date"].iloc[0]),
                "Units": units_in(run, series).words if units_in(run, series).name else None,
                "Standard deviation": returns.std(),
                "Checksum": checksum(returns),
            }
        )
    return tabulate(pd.DataFrame(rows), {name: (name, plain) for name in rows[0]})


def settings(run: "Backtest") -> dict[str, str]:
    chosen = {"models": run.forecasts["model"].unique(), "alpha": run.forecasts["alpha"].unique()}
    return {name: printable(describe(value)) for name, value in (chosen | run.settings).items()}


def versions() -> dict[str, str]:
    packages = {name: version(name) for name in PACKAGES}
    system = f"{platform.system()} {platform.machine()}"
    return {"bayesvar": __version__, "Python": platform.python_version(), **packages, "on": system}


def describe(value: Any) -> str:
    """A setting in full, without the addresses in memory that some objects print."""
    if isinstance(value, Mapping | pd.Series):
        return ", ".join(f"{key}: {describe(item)}" for key, item in value.items())
    if hasattr(value, "arg_constraints"):  # a numpyro distribution
        names = [name for name in ("base_dist", *value.arg_constraints) if hasattr(value, name)]
        listed = ", ".join(f"{name}={describe(getattr(value, name))}" for name in names)
        return f"{type(value).__name__}({listed})"
    if isinstance(value, list | tuple) or np.ndim(value):
        return ", ".join(map(describe, value))
    return str(getattr(value, "__name__", value))
