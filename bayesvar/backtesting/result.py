"""`Backtest`: the forecasts of a run, and their scores."""

import os
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bayesvar.checks import position_sign
from bayesvar.evaluation import score
from bayesvar.fitting.result import Fit

KEYS = ["series", "model", "alpha"]


class Backtest:
    """The result of `bayesvar.backtest`.

    Attributes
    ----------
    forecasts : pandas.DataFrame
        A row for each series, model, alpha and day: its `return`, `var`, `es`, `hit` and `status`.
    scores : pandas.DataFrame
        A row for each series, model and alpha, with the statistics of `bayesvar.evaluate`.
    settings : dict
        The options of the run.
    errors : dict
        Why a market, or a model on a market, was left out; empty if none was.
    """

    def __init__(
        self,
        forecasts: pd.DataFrame,
        settings: dict[str, Any],
        errors: dict[str, str],
        last_fit: Callable[[tuple[Any, str, float]], Fit],
        returns: Mapping[Any, pd.Series] | None = None,
    ) -> None:
        self.forecasts, self.settings, self.errors = forecasts, settings, errors
        self._last_fit = last_fit
        self._returns = returns or {}  # by series, training days included

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each series, model and level, with the figures of `bayesvar.evaluate`.

        `flagged` counts the days whose status is not "ok".
        """
        sign = position_sign(self.settings["position"])
        horizon, rows = self.settings.get("horizon", 1), []
        for key, days in self.forecasts.groupby(KEYS, sort=False):
            returns, var, es = (days[name].to_numpy() for name in ("return", "var", "es"))
            row: dict[str, Any] = dict(zip(KEYS, key, strict=True))
            row |= {"horizon": horizon} if horizon > 1 else {}
            row |= score(sign * returns, var, row["alpha"], es, self.settings["seed"], horizon)
            rows.append(row | {"flagged": int((days["status"] != "ok").sum())})
        return pd.DataFrame(rows)

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write the verdict, league table, plots and settings as one HTML page.

        The page works offline. For tomorrow's VaR and diagnostics, models are fitted again.

        Parameters
        ----------
        path
            Where to write it.

        Returns
        -------
        pathlib.Path
            The page's path.

        Examples
        --------
        >>> import bayesvar as bv
        >>> run = bv.backtest(bv.example("sp500"), "hs", test_days=250)
        >>> run.report("report.html").name
        'report.html'
        """
        from bayesvar.report.markup import write_page
        from bayesvar.report.page import page_html

        return write_page(lambda: page_html(self), path)

    def _repr_html_(self) -> str:
        from bayesvar.report.notebook import backtest_html

        return backtest_html(self)

    def __repr__(self) -> str:
        columns = [*KEYS, "days", "hits", "ratio", "loss", "uc_p", "cc_p", "dq_p", "flagged"]
        table = self.scores[columns].to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([table, *(f"{name}: {why}" for name, why in self.errors.items())])


def markets_of(run: Backtest) -> Mapping[Any, pd.Series]:
    """Each market's returns, training days included; empty if the run was not given them."""
    return run._returns


def last_fit(run: Backtest, series: Any, model: str, alpha: float) -> Fit:
    """A fresh fit to all of a market's days, since a backtest keeps none."""
    return run._last_fit((series, model, alpha))
