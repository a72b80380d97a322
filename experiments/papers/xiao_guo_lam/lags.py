"""Tables 41.2 to 41.4: the lags that the sequential tests choose, and what moves that choice."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.xiao_guo_lam.published import LAST_T, ORDERS
from experiments.papers.xiao_guo_lam.weeks import ALPHA, WEEKDAYS, each_market, mean_path, weeks

MAX_MEAN_LAGS, MAX_LAGS = 9, 10
# The chapter's remarks on the Nikkei end about ten years after its crash of 1990.
ENDS = ["1999", "2002", "2005"]
# Each rule's standard errors, and the size of its two-sided tests.
RULES = {"plain errors": ("plain_t", 0.05), "tests at 10%": ("t", 0.1)}


def lags(run: Run) -> None:
    table = each_market(run, "lags", _choices)
    run.table("table41_4", table)
    run.table("table41_2_3", run.once("rounds", lambda: _rounds(weeks(run, "sp500"))))


def _choices(run: Run, market: str) -> pd.DataFrame:
    returns = weeks(run, market)
    samples = {weekday: weeks(run, market, weekday) for weekday in reversed(WEEKDAYS)}
    samples |= {f"to {end}": returns.loc[:end] for end in (["2014"] if run.quick else ENDS)}
    rows = {"paper": ORDERS[market]} | {name: chosen(sample) for name, sample in samples.items()}
    means = _mean_rounds(returns)
    for name, (column, size) in RULES.items():
        mean_lags = _first_significant(means[column], size, least=0)
        scales = _scale_rounds(returns, mean_lags)
        rows[name] = {"mean_lags": mean_lags, "lags": _first_significant(scales[column], size, 1)}
    paper_mean = ORDERS[market]["mean_lags"]
    rows["paper's mean lags"] = chosen(returns, mean_lags=paper_mean)
    return pd.DataFrame(rows).T.reset_index(names="variant")


def chosen(returns: pd.Series, mean_lags: int | None = None) -> Mapping[str, int]:
    diagnostics = bv.fit(returns, "arch-qr", ALPHA, mean_lags=mean_lags).diagnostics
    return {name: diagnostics[name] for name in ("mean_lags", "lags")}


def _first_significant(statistics: pd.Series, size: float, least: int) -> int:
    return max(statistics.index[statistics.abs() > stats.norm.isf(size / 2)], default=least)


def _rounds(returns: pd.Series) -> pd.DataFrame:
    rounds = {
        "mean": _mean_rounds(returns),
        "scale": _scale_rounds(returns, ORDERS["sp500"]["mean_lags"]),
    }
    tables = {name: table.assign(paper_t=pd.Series(LAST_T[name])) for name, table in rounds.items()}
    return pd.concat(tables, names=["equation", "lags"]).reset_index()


def _mean_rounds(returns: pd.Series) -> pd.DataFrame:
    """The last lag's t statistic, by HAC errors and by those of ordinary least squares."""
    rows = {}
    for count in range(MAX_MEAN_LAGS, 0, -1):
        fit = bv.fit(returns, "arch-qr", ALPHA, mean_lags=count, lags=1)
        plain = (returns - mean_path(fit)).std() * _unit_error(returns, count)
        rows[count] = _statistics(fit, f"ar_{count}", plain)
    return pd.DataFrame(rows).T


def _scale_rounds(returns: pd.Series, mean_lags: int) -> pd.DataFrame:
    """The same, by our sandwich and by the errors that hold if the scale never changes."""
    rows = {}
    for count in range(MAX_LAGS, 0, -1):
        fit = bv.fit(returns, "arch-qr", ALPHA, mean_lags=mean_lags, lags=count)
        sizes = (returns - mean_path(fit)).abs()
        spread = np.sqrt(ALPHA * (1 - ALPHA)) * _sparsity((returns + fit.var).dropna())
        rows[count] = _statistics(fit, f"slope_{count}", spread * _unit_error(sizes, count))
    return pd.DataFrame(rows).T


def _statistics(fit: bv.Fit, name: str, plain_error: float) -> dict[str, float]:
    return {"t": fit.params[name] / fit.se[name], "plain_t": fit.params[name] / plain_error}


def _unit_error(values: pd.Series, count: int) -> float:
    """The last lag's standard error in a regression on these values, for errors of variance 1."""
    design = values.shift(list(range(1, count + 1))).dropna().to_numpy()
    centred = design - design.mean(axis=0)
    return float(np.sqrt(np.linalg.inv(centred.T @ centred)[-1, -1]))


def _sparsity(residuals: pd.Series) -> float:
    """The reciprocal of (41.30), at Hall and Sheather's bandwidth."""
    z = stats.norm.ppf(ALPHA)
    shape = 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1)
    width = (stats.norm.isf(0.025) ** 2 * shape / len(residuals)) ** (1 / 3)
    return float(np.ptp(np.quantile(residuals, [ALPHA - width, ALPHA + width])) / (2 * width))
