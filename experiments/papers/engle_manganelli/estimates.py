"""Tables 3 to 9, the paper's choice of model, and the optima of the 2004 journal version."""

import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.papers.engle_manganelli import design
from experiments.papers.engle_manganelli.design import COEFFICIENTS, KEYS, MODELS, TEST_DAYS
from experiments.papers.harness import Run

ERRORS = ["se1", "se2", "se3", "se4"]
MIN_TESTED = 0.01  # the paper gives no standard errors or tests at a rarer level
WITH_LM_TEST = ("sav", "as")
SIZE = 0.05


def numbered(names: list[str], values: Any) -> dict[str, float]:
    return dict.fromkeys(names, np.nan) | dict(zip(names, values, strict=False))


def scores(returns: pd.Series, var: pd.Series, alpha: float) -> dict[str, float]:
    """Loss, percent of hits and the p-values of the four DQ tests, in and out of sample."""
    row = {}
    for part, days in {"in": slice(-TEST_DAYS), "out": slice(-TEST_DAYS, None)}.items():
        y, v = returns.to_numpy()[days], var.to_numpy()[days]
        row[f"loss_{part}"] = design.check_losses(y, v, alpha).sum()
        row[f"hits_{part}"] = 100 * np.mean(y < -v)
        if alpha >= MIN_TESTED:
            tests = [bv.dq_test(y, v, alpha, regressors=f"1999-{k}") for k in (1, 2, 3, 4)]
            row |= {f"dq{k}_{part}": test["dq_p"] for k, test in enumerate(tests, 1)}
            row[f"dq4_{part}_simulated"] = tests[-1]["dq_p_mc"]
    return row


def caviar(returns: pd.Series, model: str, alpha: float, older_var: bool) -> dict[str, Any]:
    training = returns.iloc[:-TEST_DAYS]
    fit = bv.fit(training, MODELS[model], alpha, "pinball")
    row = {"converged": fit.converged, **numbered(COEFFICIENTS, fit.params)}
    row |= scores(returns, bv.fix(returns, MODELS[model], fit.params, alpha).var, alpha)
    if alpha < MIN_TESTED:
        return row
    row |= numbered(ERRORS, np.sqrt(np.diag(fit.covariance("1999"))))
    if older_var and model in WITH_LM_TEST:
        wider = bv.fix(training, model, [*fit.params, 0], alpha, var_lags=2)
        row["lm_p"] = wider.lm_test({"persistence_2": 0})["lm_p"]
    if model == "as":
        row["symmetry_lm_p"] = fit.lm_test("slope_up = slope_down")["lm_p"]
    return row


def garch(returns: pd.Series, alpha: float) -> dict[str, Any]:
    fit = bv.fit(returns.iloc[:-TEST_DAYS], "garch-fhs", alpha)
    held = bv.backtest(returns, "garch-fhs", alpha, TEST_DAYS, refit_every=TEST_DAYS).forecasts
    converged = fit.converged and (held["status"] == "ok").all()
    return {"converged": converged, **scores(returns, pd.concat([fit.var, held["var"]]), alpha)}


def estimates(run: Run) -> pd.DataFrame:
    """A row for each model, level and asset."""

    def at_each_level(returns: pd.Series, model: str) -> pd.DataFrame:
        # The models with a second lag would double the time that a quick run spends compiling.
        own = partial(caviar, model=model, older_var=not run.quick)
        fit = garch if model == "garch" else own
        return pd.DataFrame(
            {"model": model, "alpha": alpha, "series": returns.name, **fit(returns, alpha=alpha)}
            for alpha in ([0.05] if run.quick else design.LEVELS)
        )

    return pd.concat(
        pd.concat(
            run.once(f"{model}-{name}", partial(at_each_level, returns, model))
            for name, returns in design.assets(run).items()
        ).sort_values("alpha", kind="stable")
        for model in [*design.models(run), "garch"]
    )


def choices(table: pd.DataFrame) -> pd.DataFrame:
    """The paper's rule: of the models that DQ passes, the one with least loss out of sample."""
    rows = []
    candidates = table[(table["model"] != "garch") & (table["alpha"] >= MIN_TESTED)]
    for (alpha, series), own in candidates.groupby(["alpha", "series"]):
        own = own.sort_values("loss_out")
        passed = own.loc[(own[["dq4_in", "dq4_out"]] >= SIZE).all(axis=1), "model"].tolist()
        best = {"least_loss": own["model"].iloc[0], "chosen": passed[0] if passed else "none"}
        rows.append({"alpha": alpha, "series": series, **best, "passed": " ".join(passed)})
    return pd.DataFrame(rows)


def tables3to9(run: Run) -> None:
    ours, theirs = estimates(run), design.published("tables3to9")
    coefficients = [name for pair in zip(COEFFICIENTS, ERRORS, strict=True) for name in pair]
    fitted = ours.loc[ours["model"] != "garch", [*KEYS, *coefficients]]
    run.table("coefficients", design.beside(fitted, theirs, KEYS))
    tested = design.beside(ours.drop(columns=coefficients), theirs, KEYS)
    run.table("tables3to9", design.in_full(tested))
    run.table("choices", choices(ours))


def journal_fit(returns: pd.Series, model: str, alpha: float) -> dict[str, Any]:
    fit = bv.fit(returns.iloc[:-TEST_DAYS], model, alpha, "pinball")
    var = bv.fix(returns, model, fit.params, alpha).var
    y, v = returns.iloc[-TEST_DAYS:], var.iloc[-TEST_DAYS:]
    return {
        **dict(zip(KEYS, (model, alpha, returns.name), strict=True)),
        "converged": fit.converged,
        "loss": fit.loss,
        **numbered(COEFFICIENTS, fit.params),
        **numbered(ERRORS, fit.se),
        "hits_out": (y < -v).sum(),
        "dq_out_p": bv.dq_test(y, v, alpha)["dq_p"],
    }


def journal(run: Run) -> None:
    """The journal's conventions are the package's defaults. Its figures are shown if at hand."""

    def one_model(model: str) -> pd.DataFrame:
        assets = design.assets(run)
        return pd.DataFrame(
            journal_fit(assets[name], model, alpha) for alpha in (0.01, 0.05) for name in assets
        )

    models = [model for model in design.models(run) if model != "psa"]
    table = pd.concat(run.once(f"journal-{model}", partial(one_model, model)) for model in models)
    path = run.data and run.data / "reference" / "engle_manganelli_expected.csv"
    if path and path.exists():
        table = design.beside(table, pd.read_csv(path), KEYS)
        table.columns = table.columns.str.replace("_published", "_reference")
    else:
        print("The journal table has no reference figures beside it.", file=sys.stderr)
    run.table("journal", design.in_full(table))
