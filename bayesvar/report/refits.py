"""Fresh fits to all of a backtest's data, for the next forecast and the samplers' diagnostics."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from bayesvar.backtesting.result import last_fit
from bayesvar.checks import position_sign
from bayesvar.engine.threads import in_parallel
from bayesvar.errors import InputError
from bayesvar.failures import Failure
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.inference.registry import METHODS
from bayesvar.report.days import case_name, day_name, horizon_of, units_in
from bayesvar.report.league import COLUMNS, League
from bayesvar.report.markup import LOSS_COLUMNS, STATUS, HtmlTable, losses, noting, plain, tabulate

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest
    from bayesvar.fitting.result import Fit


# A backtest keeps no fits, so each one shown is made again. The budget holds that to seconds.
BUDGET = 60
SIMULATION_COST = 5  # of a forecast over several days
MAX_INSPECTED = 6  # sound fits whose diagnostics and news impact are shown


class Refit(NamedTuple):
    """A case's row of scores, with its fit and forecast, or else the reason that it has none."""

    case: Mapping[Any, Any]
    fit: "Fit | None"
    forecast: pd.Series | None
    problems: list[str]

    @property
    def title(self) -> str:
        return case_name(self.case)


def refits(run: "Backtest", leagues: list[League]) -> list[Refit]:
    """Each market's best model, then its second best and so on, until the budget is spent.

    The best model that has a news impact curve is sure of a place, so that there is one to show.
    """
    scores = pd.concat([league.scores for league in leagues], ignore_index=True)
    scores["turn"] = scores.groupby(["series", "alpha"], sort=False).cumcount()
    has_curve = scores["model"].map(_has_news_curve).to_numpy(bool)
    scores.loc[scores.index[has_curve][:1], "turn"] = -1
    chosen, left, horizon = [], BUDGET, horizon_of(run)
    for place, model in scores.sort_values("turn", kind="stable")["model"].items():
        method = METHODS.get(run.settings["method"].get(model))
        cost = (method.cost if method else 1) + SIMULATION_COST * (horizon > 1)
        if cost <= left:
            left -= cost
            chosen.append(place)

    def refit(case: Mapping[Any, Any]) -> Refit:
        try:
            fit = last_fit(run, case["series"], case["model"], case["alpha"])
            forecast = fit.forecast(run.settings["level"], horizon)
        except Exception as error:  # which must not cost the backtest its page
            return Refit(case, None, None, [Failure.of(error).reason])
        return Refit(case, fit, forecast, fit.diagnostics["problems"])

    with noting():
        return in_parallel(refit, scores.loc[scores.index.isin(chosen)].to_dict("records"))


def _has_news_curve(model: str) -> bool:
    try:
        return get_forecaster(model).has_news_curve
    except InputError:  # a user's own model, which its name does not give
        return False


def inspected(refits: list[Refit]) -> list[Refit]:
    """Every fit with a problem, and a few sound ones that have diagnostics."""
    sound = [r for r in refits if not r.problems and r.fit and len(r.fit.diagnostics) > 1]
    return [refit for refit in refits if refit.problems] + sound[:MAX_INSPECTED]


def forecast_table(run: "Backtest", refits: list[Refit]) -> HtmlTable:
    """The next forecasts, beside each model's verdict."""
    rows, sign = [], position_sign(run.settings["position"])
    for case, fit, forecast, _ in refits:
        row = {name: case[name] for name in ("series", "model", "alpha", "outcome")}
        if fit is not None and forecast is not None:
            units, status = units_in(run, case["series"]), forecast.attrs["status"]
            row |= losses(forecast, units, sign)
            row["after"] = day_name(fit.returns.index[-1])
            rows.append(row | {"status": None if status == "ok" else status})
    columns = {name: COLUMNS[name] for name in ("series", "model", "alpha")} | dict(LOSS_COLUMNS)
    columns |= {"after": ("Data to", plain), "status": STATUS}
    return tabulate(pd.DataFrame(rows), columns | {"outcome": ("Backtest", COLUMNS["outcome"][1])})
