"""The calls with which release 0.2.0 wrote its files, and that must go on from them."""

import json
from pathlib import Path

import pandas as pd

import bayesvar as bv
from tests.release import runs, surface
from tests.release.runs import STORED_DAYS

RELEASE = Path(__file__).parent / "0.2.0"
BARS = [RELEASE / "a.csv", RELEASE / "b.csv"]


def returns():
    """Two simulated markets: the stored fits have seen all but the last day."""
    return pd.DataFrame({path.stem: bv.read_returns(path) for path in BARS})


def ranges():
    return {path.stem: bv.read_ranges(path) for path in BARS}


def own_model():
    def step(b, var, ret):
        return b.intercept + b.persistence * var + b.slope * abs(ret)

    priors = {"intercept": (0, 0.7), "persistence": (0.85, 0.3), "slope": (0.3, 0.6)}
    return bv.define_model(
        "own", step, priors, units={"intercept": 1}, stable=lambda b: abs(b.persistence) < 1
    )


def load(name):
    given = {"model": own_model()} if name == "own" else {}
    return bv.load(RELEASE / "fits" / f"{name}.nc", **given)


def updated(name, fit):
    """A stored fit, after the day that it has not seen."""
    day = returns()[STORED_DAYS:]
    if isinstance(fit, bv.JointFit):
        return fit.update(day)
    given = {"ranges": ranges()["a"]} if name in ("har", "har-fixed") else {}
    return fit.update(day["a"], **given)


def figures(fit):
    """The next day's figures by name, those of mvmq as "a var" and so on."""
    forecast = fit.forecast()
    if isinstance(forecast, pd.DataFrame):
        forecast = forecast.stack()
        forecast.index = forecast.index.map(" ".join)
    return forecast.dropna().to_dict()


def book(state, days):
    """The rows of `bayesvar risk` by series, and its messages."""
    end = returns().index[days - 1].date()
    options = ("--weights", "0.7,0.3", "--alpha", 0.05, "--test-days", 0, "--format", "json")
    status, out, err = surface.command("risk", *BARS, "--end", end, "--state", state, *options)
    assert status == 0, err
    return {row["series"]: row for row in json.loads(out)}, err


def as_read():
    """The returns and ranges that the release read from `BARS`, to the last bit.

    A run folder knows its data by a checksum, and processors round a logarithm differently.
    """
    options = {"index_col": ["series", "date"], "parse_dates": ["date"]}
    exactly = dict.fromkeys(["high", "low", "return"], lambda text: float(text or "nan"))
    table = pd.read_csv(RELEASE / "as-read.csv", converters=exactly, **options)
    bars = {name: table.loc[name, ["high", "low"]] for name in ("a", "b")}
    return table["return"].unstack("series"), bars


def backtest(out):
    markets, bars = as_read()
    return bv.backtest(markets, "har", 0.05, 50, refit_every=50, ranges=bars, out=out)


def tables(folder):
    """The columns of every result."""
    y = runs.returns()
    fit = bv.load(runs.RELEASE / "fits" / "pinball.nc")
    run = bv.backtest({"a": y, "b": -y}, ["hs-100", "brw"], 0.05, 50, refit_every=50)
    study = bv.study(model="gpd", replications=2, days=400, alpha=0.05)
    both = returns()[:STORED_DAYS]
    mvmq = bv.fix(both, "mvmq", load("mvmq").params, 0.05)
    covar = bv.covar(both["b"], both["a"], 0.2, 0.2, params=load("covar").params)
    found = surface.tables(fit, run, study, runs.CSV, folder)
    return found | surface.book_and_joint_tables(mvmq, covar, BARS)
