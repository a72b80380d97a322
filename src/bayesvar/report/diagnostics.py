"""How the estimates fared: each day's status, and a few fresh fits to look inside."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from bayesvar.errors import InputError
from bayesvar.forecasters import caviar
from bayesvar.report.days import case_name
from bayesvar.report.league import League
from bayesvar.report.markup import Table, faults, noting, plain, tabulate

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest
    from bayesvar.fitting.result import Fit


# A backtest keeps no fits, so each one shown is made again. The budget holds that to seconds.
# Other methods have neither a sampler nor a news impact curve.
BUDGET = 6
COSTS = {"smc": 1, "pinball": 1, "metropolis": 3, "nuts": 4}


class Refit(NamedTuple):
    """A fit to the last training window, or else the reason that there is none."""

    title: str
    fit: "Fit | None"
    problems: list[str]


def refits(run: "Backtest", leagues: list[League]) -> list[Refit]:
    """Each model once before any twice, the better ones first, until the budget is spent.

    The best CAViaR model leads, so that there is a news impact curve to show.
    """
    scores = pd.concat([league.scores for league in leagues], ignore_index=True)
    scores["turn"] = scores.groupby("model").cumcount()
    has_curve = scores["model"].str.partition("(")[0].isin(list(caviar.BUILDERS))
    scores.loc[scores.index[has_curve][:1], "turn"] = -1
    found, left = [], BUDGET
    for row in scores.sort_values("turn", kind="stable").to_dict("records"):
        cost = COSTS.get(run.settings["method"].get(row["model"]))
        if cost is None or cost > left:
            continue
        left -= cost
        title = case_name(row)
        try:
            with noting():
                fit = run._last_fit((row["series"], row["model"], row["alpha"]))
            found.append(Refit(title, fit, fit.diagnostics["problems"]))
        except InputError as error:
            found.append(Refit(title, None, [str(error)]))
    return found


def status_table(run: "Backtest") -> Table:
    """Each model's forecasts by status, over all markets and levels."""
    counts = run.forecasts.groupby(["model", "status"], sort=False).size().unstack(fill_value=0)
    table = counts.assign(ok=counts.get("ok", 0), method=counts.index.map(run.settings["method"]))
    columns = {"model": ("Model", plain), "method": ("Method", plain), "ok": ("Days ok", plain)}
    flags = {str(status): (f"Days {status}", faults) for status in counts if status != "ok"}
    return tabulate(table.reset_index(), columns | flags)


def diagnostics_line(diagnostics: Mapping[str, Any]) -> str:
    """Such as 'rhat 1.002, chains 4'. Methods differ in what they have to show."""
    return ", ".join(
        f"{name} {plain(value).text}"
        for name, value in diagnostics.items()
        if name != "problems" and not (isinstance(value, list) and not value)
    )
