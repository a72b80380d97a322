"""Tables 9.1 to 9.5 and Figure 9.1: the recursions, their residuals and the tails."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from scipy.optimize import approx_fprime

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.liu.design import (
    BLOCKS,
    LAWS,
    LOG_LIKELIHOODS,
    MOMENTS,
    RECURSIONS,
    design,
    published,
)


def recursions(run: Run) -> None:
    returns, paper = design(run).since_2001, published("recursions")
    fitted = _fitter(returns)
    ours = pd.concat(
        run.once(f"recursion-{model}", partial(_estimates, fitted, model)) for model in RECURSIONS
    )
    table = paper.merge(ours.drop(columns="log_likelihood"), on=["model", "parameter"])
    run.table("table9_1_2", _with_gap(table, "ours"))

    rows = []
    for model, printed in paper.groupby("model", sort=False):
        held = bv.fix(
            returns, model, dict(zip(printed["parameter"], printed["paper"], strict=True))
        )
        figures = {
            "paper": LOG_LIKELIHOODS[str(model)],
            "ours": ours.loc[ours["model"] == model, "log_likelihood"].iloc[0],
            "ours_at_paper_estimates": _log_likelihood(held),
        }
        # As text, since tables keep only four digits of a number.
        rows.append({"model": model} | {name: f"{value:.2f}" for name, value in figures.items()})
    run.table("log_likelihoods", pd.DataFrame(rows))

    series = run.once("residuals-since-2001", partial(_standardised, fitted))
    moments = series.agg(["mean", stats.skew, partial(stats.kurtosis, fisher=False)])
    rows = [
        {"of": name, "moment": moment, "paper": printed, "ours": value}
        for name in series
        for moment, printed, value in zip(
            ("mean", "skewness", "kurtosis"), MOMENTS[str(name)], moments[name], strict=True
        )
    ]
    run.table("table9_3", pd.DataFrame(rows))
    run.figure("figure9_1", _quantile_plots(series))


def tails(run: Run) -> None:
    series = run.once("residuals", partial(_standardised, _fitter(design(run).returns)))
    paper = published("tails")
    ours = pd.concat(
        run.once(f"tail-{of}-{law}", partial(_tail, series[of], law)).assign(of=of, law=law)
        for of, law in paper[["of", "law"]].drop_duplicates().to_numpy()
    )
    run.table("table9_4_5", _with_gap(paper.merge(ours, on=["of", "law", "parameter"]), "aligned"))


def _fitter(returns: pd.Series) -> Callable[[str], bv.Fit]:
    """Fits a model when it is first wanted, which in a resumed run may be never."""
    return cache(lambda model: bv.fit(returns, model))


def _estimates(fitted: Callable[[str], bv.Fit], model: str) -> pd.DataFrame:
    fit = fitted(model)
    table = pd.DataFrame({"ours": fit.params, "ours_se": fit.se}).reset_index(names="parameter")
    return table.assign(model=model, log_likelihood=fit.diagnostics["log_likelihood"])


def _with_gap(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.assign(gap_in_paper_se=(table[column] - table["paper"]) / table["paper_se"])


def _volatility(fit: bv.Fit) -> pd.Series:
    return (fit.var + fit.params["mean"]) / stats.norm.isf(fit.alpha)


def _log_likelihood(fit: bv.Fit) -> float:
    return float(stats.norm.logpdf(fit.returns, fit.params["mean"], _volatility(fit)).sum())


def _standardised(fitted: Callable[[str], bv.Fit]) -> pd.DataFrame:
    """The returns, and each recursion's residuals (6.1)."""
    fits = {model: fitted(model) for model in RECURSIONS}
    returns = fits["garch"].returns
    residuals = {model: (returns - f.params["mean"]) / _volatility(f) for model, f in fits.items()}
    return pd.DataFrame({"returns": returns, **residuals})


def _tail(values: pd.Series, law: str) -> pd.DataFrame:
    """Our estimates; and under `aligned`, those with blocks counted from the first day."""
    block = BLOCKS.get(law, 1)
    fit = bv.fit(values, LAWS[law])
    aligned = bv.fit(values.iloc[: len(values) // block * block], LAWS[law])
    columns = {
        "ours": fit.params,
        "ours_se": fit.se,
        "aligned": aligned.params,
        "aligned_outer_se": _outer_product_errors(aligned, block),
    }
    return pd.DataFrame(columns).reset_index(names="parameter")


def _outer_product_errors(fit: bv.Fit, block: int) -> pd.Series:
    """Standard errors from the outer product of the scores, where `fit.se` takes the Hessian."""
    losses, params = -fit.returns.to_numpy(), fit.params
    if block == 1:
        threshold, params = params["threshold"], params.drop("threshold")
        beyond = losses[losses > threshold]
        scores = approx_fprime(
            params.to_numpy(), lambda p: stats.genpareto.logpdf(beyond, p[1], threshold, p[0])
        )
    else:
        worst = losses.reshape(-1, block).max(axis=1)
        scores = approx_fprime(
            params.to_numpy(), lambda p: stats.genextreme.logpdf(worst, -p[2], p[0], p[1])
        )
    return pd.Series(np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))), params.index)


def _quantile_plots(series: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 2.8), layout="constrained")
    normal = stats.norm.ppf((np.arange(len(series)) + 0.5) / len(series))
    for axes, name in zip(figure.subplots(1, series.shape[1], sharey=True), series, strict=True):
        axes.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        axes.plot(normal, np.sort(stats.zscore(series[name])), ".", markersize=3)
        axes.set_title(name if name == "returns" else f"{name} residuals")
    figure.supxlabel("Normal quantile")
    figure.supylabel("Standardised quantile")
    return figure
