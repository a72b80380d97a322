"""Why OGARCH's forecasts differ from the paper's: its likelihood has several peaks in the mean.

The package cannot hold one coefficient while it estimates the rest, so (4.3) is written out here.
That also checks the package's optimum against a search that shares no code with it.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import optimize, signal, stats

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.liu.backtests import forecasts_of, score
from experiments.papers.liu.design import LEVELS, Design, design, published

# The intercept, slope, persistence and spell.
START = np.array([0.08, 0.06, 0.85, 0.25])
BOUNDS = [(1e-6, None), (0, 1), (0, 1), (-2, np.log(2))]


def peaks(run: Run) -> None:
    plan = design(run)
    means = np.linspace(-0.06, 0.1, 5 if run.quick else 161)
    profile = run.once("profile", lambda: _profile(plan.returns.iloc[: plan.window], means))
    run.figure("ogarch_peaks", _plot(profile))

    paper = published("backtests").query("model == 'OGARCH'")
    held = run.once("forecasts-zero-mean", lambda: _zero_mean_forecasts(plan))
    sources = {"paper": paper, "ours": score(forecasts_of(run, "OGARCH")), "zero mean": score(held)}
    table = pd.concat(
        scores.assign(source=source, implied_mean=_implied_mean(scores))
        for source, scores in sources.items()
    )
    columns = ["source", "alpha", "hits", "mean_var", "implied_mean", "capital"]
    run.table("ogarch_mean", table[[*columns, "capital_no_add_on"]].sort_values(columns[1::-1]))


def _at_mean(residuals: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The other coefficients' optimum, its log-likelihood, and the next day's volatility."""
    days, first = np.arange(len(residuals)), np.mean(residuals**2)
    turns = np.diff(np.sign(residuals), prepend=np.nan) != 0
    spells = np.append(1, days + 1 - np.maximum.accumulate(days * turns))
    squares = np.append(first, residuals**2)

    def variances(params: np.ndarray) -> np.ndarray:
        intercept, slope, persistence, spell = params
        news = intercept + slope * np.exp(spell * spells) * squares
        return signal.lfilter([1], [1, -persistence], news, zi=[persistence * first])[0]

    def cost(params: np.ndarray) -> float:
        variance = variances(params)[:-1]
        return np.mean(np.log(2 * np.pi * variance) + squares[1:] / variance) / 2

    best = optimize.minimize(cost, start, method="SLSQP", bounds=BOUNDS, tol=1e-12)
    if not best.success:
        raise RuntimeError(f"OGARCH at a held mean was not fitted: {best.message}")
    return best.x, -best.fun * len(days), np.sqrt(variances(best.x)[-1])


def _profile(returns: pd.Series, means: np.ndarray) -> pd.DataFrame:
    """The greatest log-likelihood at each mean, less the package's. Its own mean comes last."""
    fit = bv.fit(returns, "ogarch")
    means = np.append(means, fit.params["mean"])
    heights = np.array([_at_mean(returns.to_numpy() - mean, START)[1] for mean in means])
    return pd.DataFrame({"mean": means, "height": heights - fit.diagnostics["log_likelihood"]})


def _zero_mean_forecasts(plan: Design) -> pd.DataFrame:
    values, params, volatility = plan.returns.to_numpy(), START, []
    for day in range(plan.test_days):
        params, _, tomorrow = _at_mean(values[day : day + plan.window], params)
        volatility.append(tomorrow)
    days = pd.DataFrame({"model": "OGARCH", "return": values[plan.window :], "status": "ok"})
    return pd.concat(
        days.assign(alpha=alpha, var=stats.norm.isf(alpha) * np.array(volatility))
        for alpha in LEVELS
    )


def _implied_mean(scores: pd.DataFrame) -> float:
    """A normal model's mean VaR is linear in the level's quantile, and starts at minus the mean."""
    return round(-np.polyfit(stats.norm.isf(scores["alpha"]), scores["mean_var"], 1)[1], 4) + 0.0


def _plot(profile: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(*profile.iloc[:-1].to_numpy().T, ".-", linewidth=0.6, label="Best at this mean")
    axes.plot(profile["mean"].iloc[-1], 0, "*", markersize=11, label="bayesvar's optimum")
    axes.set(xlabel="Mean, percent", ylabel="Log-likelihood, less the optimum's")
    axes.set_title("OGARCH on the backtest's first window")
    axes.legend()
    return figure
