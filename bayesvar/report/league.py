"""How the models stand at each level: in each market, and over all of them."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.checks import position_sign
from bayesvar.data.units import Units
from bayesvar.errors import DataWarning, InputError
from bayesvar.evaluation import compare
from bayesvar.report.days import units_in
from bayesvar.report.markup import (
    Columns,
    faults,
    formatted,
    graded,
    in_units,
    noting,
    p_value,
    plain,
)
from bayesvar.report.sentences import verdict

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest

SET_SIZE = 0.1  # the chance that the model confidence set leaves out the best model
# With fewer expected hits the check loss favours the smallest VaR, and its tests mislead.
MIN_TO_COMPARE = 5
COMPARED = ["rank", "loss_ratio", "dm_p", "mcs_p", "common_days"]
OUTCOMES = {
    "passes": "good",
    "passes, flagged": "doubtful",
    "inconclusive": "doubtful",
    "fails": "bad",
    "no forecasts": "bad",
}
COLUMNS: Columns = {
    "series": ("Series", plain),
    "model": ("Model", plain),
    "alpha": ("Alpha", formatted("g")),
    "rank": ("Rank", formatted(".0f")),
    "outcome": ("Verdict", graded(OUTCOMES)),
    "markets": ("Markets", plain),
    "passed": ("Passes in", plain),
    "failed": ("Fails in", faults),
    "flagged": ("Flagged days", faults),
    "days": ("Days", plain),
    "hits": ("Hits", plain),
    "ratio": ("Hit ratio", formatted(".2f")),
    "loss": ("Check loss", plain),
    "loss_ratio": ("Loss\xa0/ best", formatted(".3f")),
    "dm_p": ("DM\xa0p", partial(p_value, size=0)),
    "mcs_p": ("MCS\xa0p", partial(p_value, size=SET_SIZE)),
    "uc_p_exact": ("UC\xa0p", p_value),
    "cc_p_exact": ("CC\xa0p", p_value),
    "dq_p_mc": ("DQ\xa0p", p_value),
    "zone": ("Latest zone", graded({"green": "good", "yellow": "doubtful", "red": "bad"})),
    "red": ("Now red in", faults),
    "mean_var": ("Mean VaR", plain),
    "fz0": ("FZ0 loss", plain),
    "mf_p": ("ES\xa0p", p_value),
}


class Standing(NamedTuple):
    """A row for each model, best first, and what went wrong in comparing them."""

    table: pd.DataFrame
    notes: list[str]


class League(NamedTuple):
    """The standings at one level. With one market, `overall` is that market's."""

    alpha: float
    markets: dict[Any, Standing]
    overall: Standing
    days: dict[Any, pd.DataFrame]  # each market's forecasts

    @property
    def scores(self) -> pd.DataFrame:
        return pd.concat([market.table for market in self.markets.values()], ignore_index=True)


def outcome(row: Mapping[Any, Any]) -> str:
    """The tests' verdict. A pass is qualified if days are flagged or under one hit is expected."""
    word = verdict(row)
    if word == "passes" and row["days"] * row["alpha"] < 1:
        return "inconclusive"
    return "passes, flagged" if word == "passes" and row["flagged"] else word


def judged(scores: pd.DataFrame) -> pd.DataFrame:
    """Scores with their `outcome`. `flagged` is NaN throughout if no day is, to save a column."""
    flagged = scores["flagged"] if scores["flagged"].any() else np.nan
    return scores.assign(outcome=list(map(outcome, scores.to_dict("records"))), flagged=flagged)


def leagues(run: "Backtest") -> list[League]:
    scores, found = judged(run.scores), []
    for _, rows in run.forecasts.groupby("alpha", sort=False):
        alpha, markets = float(rows["alpha"].iloc[0]), {}
        each = dict(list(rows.groupby("series", sort=False)))
        for series, days in each.items():
            own = scores[scores["series"].isin([series]) & (scores["alpha"] == alpha)]
            own = _with_true_mean_var(own, days, units_in(run, series), run.settings["position"])
            markets[series] = _ranked(own, _compared(days, run.settings))
        league = League(alpha, markets, next(iter(markets.values())), each)
        if len(markets) > 1:
            league = league._replace(overall=_overall(league.scores, rows, run.settings))
        found.append(league)
    return found


def _with_true_mean_var(
    scores: pd.DataFrame, days: pd.DataFrame, units: Units, position: str
) -> pd.DataFrame:
    if not units.is_share:
        return scores
    means = units.loss(days["var"], position_sign(position)).groupby(days["model"]).mean()
    return scores.assign(mean_var=scores["model"].map(lambda model: in_units(means[model], units)))


def _overall(scores: pd.DataFrame, days: pd.DataFrame, settings: dict[str, Any]) -> Standing:
    counts = scores.assign(
        markets=1,
        passed=scores["outcome"].str.startswith("passes"),
        failed=scores["outcome"] == "fails",
        red=scores["zone"] == "red",
    ).groupby("model", sort=False)
    table = counts[["markets", "passed", "failed", "red", "flagged"]].sum(min_count=1)
    table = table.assign(ratio=counts["ratio"].mean()).reset_index()
    if scores["zone"].isna().all():
        table = table.drop(columns="red")
    if days["date"].dtype == object:  # such as markets in different time zones
        days = days.assign(date=days["date"].map(_local))
    if _days_line_up(days):
        return _ranked(table, _compared(days, settings))
    note = "The markets' days cannot be matched by date, so see each market's own table."
    return _ranked(table, _uncompared(note))


def _local(day: Any) -> Any:
    return day.tz_localize(None) if isinstance(day, pd.Timestamp) else day


def _days_line_up(days: pd.DataFrame) -> bool:
    """Unless days line up, markets that crash together would count as separate evidence."""
    if pd.api.types.is_datetime64_any_dtype(days["date"]):
        return True
    return len(set(days.groupby("series", sort=False)["date"].agg(frozenset))) == 1


def _compared(days: pd.DataFrame, settings: dict[str, Any]) -> Standing:
    if days["model"].nunique() == 1:
        return _uncompared()
    named = days[["series", "model", "alpha", "return", "var"]]
    named = named.astype({"series": str}).assign(date=days["date"].infer_objects())
    options = {name: settings[name] for name in ("position", "seed")}
    if settings.get("horizon", 1) > 1:
        options["horizon"] = settings["horizon"]
    try:
        with noting() as caught:
            table = compare(named, pooled=named["series"].nunique() > 1, size=SET_SIZE, **options)
    except InputError as error:
        return _uncompared(str(error))
    table = table.rename(columns={"days": "common_days"})
    if table["common_days"].max() * days["alpha"].iloc[0] < MIN_TO_COMPARE:
        table[["dm_p", "mcs_p"]] = np.nan
    notes = [str(w.message) for w in caught if issubclass(w.category, DataWarning)]
    return Standing(table[["model", *COMPARED]], notes)


def _uncompared(*notes: str) -> Standing:
    return Standing(pd.DataFrame(), list(notes))


def _ranked(table: pd.DataFrame, comparison: Standing) -> Standing:
    if comparison.table.empty:
        return Standing(table.assign(**dict.fromkeys(COMPARED, np.nan)), comparison.notes)
    figures = comparison.table.set_index("model").astype(float)
    table = table.join(figures, on="model").sort_values("rank", kind="stable")
    return Standing(table, comparison.notes)
