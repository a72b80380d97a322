"""Describes the public surface as JSON, so that a release and today's code are read alike."""

import contextlib
import dataclasses
import inspect
import io
import json
import re

import pandas as pd
from rich.console import Console

import bayesvar as bv
from bayesvar.cli import app, main

COMMANDS = [name for name in app if not name.startswith("-")]


def command(*words):
    """The exit status, output and messages of a command."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return status, out.getvalue(), err.getvalue()


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def classes():
    """The public classes of results. JointBacktest was returned before it was exported."""
    found = [getattr(bv, name) for name in bv.__all__]
    if hasattr(bv, "JointFit"):
        found.append(vars(inspect.getmodule(bv.JointFit.backtest))["JointBacktest"])
    return {one for one in found if inspect.isclass(one) and not issubclass(one, Exception)}


def signatures():
    """The arguments of each function and method, and None for any other name or member."""
    found = {name: getattr(bv, name) for name in bv.__all__}
    for result in sorted(classes(), key=lambda one: one.__name__):
        fields = dataclasses.fields(result) if dataclasses.is_dataclass(result) else ()
        for name in [*dir(result), *(field.name for field in fields)]:
            if not name.startswith("_"):
                found[f"{result.__name__}.{name}"] = getattr(result, name, None)
    return {
        name: arguments(one) if inspect.isfunction(one) else None for name, one in found.items()
    }


def constructors():
    return dict(sorted((one.__name__, arguments(one)) for one in classes()))


def exceptions():
    """What catches each error and warning."""
    classes = [getattr(bv, name) for name in bv.__all__ if name.endswith(("Error", "Warning"))]
    return {one.__name__: [base.__name__ for base in one.__mro__[1:-2]] for one in classes}


def coefficients(model):
    """The names that `fix` asks for, in order. Its refusal lists them, with nothing compiled."""
    y = bv.example()[:400]
    try:
        bv.fix(y, model, {"unknown": 0}, 0.05, exog=y if model == "tcavx" else None)
    except bv.InputError as error:
        if listed := re.search(r"coefficients?: ([\w, ]+)", str(error)):
            return listed[1].split(", ")
    return []


def models():
    rows = json.loads(command("models", "--format", "json")[1])
    return {
        row["model"]: {
            "coefficients": coefficients(row["model"]),
            "methods": row["methods"].split(", "),
            "options": re.split(r", (?=\w+=)", row["options"]) if row["options"] else [],
        }
        for row in rows
    }


def flags(name):
    """Each flag in a command's help, with its choices and default."""
    out = io.StringIO()
    app.help_print([name], console=Console(file=out, width=1000, color_system=None))
    text = out.getvalue()
    found = {}
    for line in text.splitlines():
        if spelled := re.match(r"\W+(?:[A-Z]+ +)?((?:--[\w-]+ +)+)", line):
            notes = dict(re.findall(r"\[(choices|default): (.*?)\]", line))
            found |= dict.fromkeys(spelled[1].split(), notes)
    return found


def positionals(name):
    """The arguments that a command takes without a flag."""
    taken = arguments(app[name].default_command)
    return [each for each in taken if "POSITIONAL" in each[1]]


def calls():
    """Every way to call the package, but for its tables."""
    return {
        "signatures": signatures(),
        "constructors": constructors(),
        "exceptions": exceptions(),
        "models": models(),
        "flags": {name: flags(name) for name in COMMANDS},
        "positionals": {name: positionals(name) for name in COMMANDS},
    }


def labels(table):
    if isinstance(table, pd.DataFrame):
        return [*filter(None, table.index.names), *table.columns]
    return list(table.keys())


def tables(fit, run, study, csv, folder):
    """The columns or keys of every result. `fit` is a CAViaR optimum, and `csv` holds market a."""
    days = run.forecasts.query("series == 'a' and model == 'hs-100' and alpha == 0.05")
    scored = (days["return"].to_numpy(), days["var"].to_numpy(), 0.05)
    forecasts = folder / "scored.csv"
    days[["date", "return", "var", "es"]].to_csv(forecasts, index=False)
    found = {
        "Fit.forecast": fit.forecast(),
        "Fit.forecast.attrs": fit.forecast().attrs,
        "Fit.summary": fit.summary(),
        "Fit.news_impact": fit.news_impact(),
        "Fit.wald_test": fit.wald_test({"slope": 0}),
        "Fit.lm_test": fit.lm_test({"slope": 0}),
        "Fit.dq_test": fit.dq_test(),
        "Backtest": {
            name: getattr(run, name) for name in ("forecasts", "settings", "errors", "scores")
        },
        "Backtest.forecasts": run.forecasts,
        "Backtest.scores": run.scores,
        "Backtest.settings": run.settings,
        "Study": {name: None for name in vars(study) if not name.startswith("_")},
        "Study.results": study.results,
        "Study.coefficients": study.coefficients,
        "Study.summary": study.summary(),
        "Study.settings": study.settings,
        "evaluate": bv.evaluate(*scored, days["es"].to_numpy()),
        "dq_test": bv.dq_test(*scored),
        "traffic_light": bv.traffic_light(fit.returns, fit.var, 0.05),
        "compare": bv.compare(run.forecasts),
        "rank_models": bv.rank_models(run.scores),
        "select_model": bv.select_model(fit.returns, ["sav"], 0.05, 50),
        "simulate": bv.simulate(days=120),
        "read_forecasts": bv.read_forecasts(forecasts),
        "read_returns.attrs": bv.read_returns(csv).attrs,
    }
    quick = ("--model", "hs-100", "--alpha", 0.05)
    for words in (
        ("forecast", csv, *quick),
        ("fit", csv, "--model", "gpd", "--alpha", 0.05),
        ("backtest", csv, *quick, "--test-days", 50),
        ("study", *quick, "--replications", 2, "--days", 120),
        ("evaluate", forecasts, "--alpha", 0.05),
        ("inspect", csv),
        ("models",),
    ):
        status, out, err = command(*words, "--format", "json")
        assert status == 0, err
        written = json.loads(out)
        found[f"bayesvar {words[0]}"] = written[0] if isinstance(written, list) else written
    return {name: labels(table) for name, table in found.items()}


def book_and_joint_tables(mvmq, covar, bars):
    """The same for the results that came with 0.2.0. `bars` are the files of markets a and b."""
    markets = {path.stem: bv.read_returns(path) for path in bars}
    book = bv.risk(markets, model="hs-100", alpha=0.05, test_days=0)
    parts = ("forecasts", "contributions", "worst_days", "worst_year", "settings")
    found = {f"Book.{name}": getattr(book, name) for name in parts}
    found["read_ranges"] = bv.read_ranges(bars[0])
    for fit in (mvmq, covar):
        forecasts, scores = fit.backtest(test_days=200, refit_every=200)
        own = {
            "forecast": fit.forecast(),
            "forecast.attrs": fit.forecast().attrs,
            "var": fit.var,
            "scores": fit.scores,
            "impulse_response": fit.impulse_response("a", days=2),
            "backtest.forecasts": forecasts,
            "backtest.scores": scores,
        }
        found |= {f"{fit.model}.{name}": table for name, table in own.items()}
    quick = ("--model", "hs-100", "--alpha", 0.05, "--test-days", 0, "--format", "json")
    status, out, err = command("risk", *bars, *quick)
    assert status == 0, err
    found["bayesvar risk"] = json.loads(out)[0]
    return {name: labels(table) for name, table in found.items()}
