"""How release 0.2.0 wrote the files here. They must never be remade.

Run from the project's root, with that release first on the path.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvar as bv
from tests.release import runs, runs_0_2, surface
from tests.release.runs import STORED_DAYS
from tests.release.runs_0_2 import BARS, RELEASE, figures

assert bv.__version__ == RELEASE.name
warnings.simplefilter("ignore", bv.BayesvarWarning)
STEPS = 26  # within a day


def record(name, content):
    (RELEASE / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")


# Two correlated GJR markets. Weekends and a holiday every 40 days give the dates a meaning.
random, variance, close, bars = np.random.default_rng(0), np.ones(2), np.full(2, 100.0), []
for _ in range(STORED_DAYS + 2):
    shocks = random.normal(size=(STEPS, 2)) @ [[1, 0.6], [0, 0.8]]
    moves = np.cumsum(shocks * np.sqrt(variance / STEPS), axis=0)
    prices = close * np.exp(moves / 100)
    close = prices[-1]
    bars.append([prices.max(axis=0), prices.min(axis=0), close])
    variance = 0.05 + 0.85 * variance + (0.05 + 0.1 * (moves[-1] < 0)) * moves[-1] ** 2
weekdays = pd.bdate_range("2020-01-02", periods=2 * len(bars), name="date")
dates = weekdays[np.arange(len(weekdays)) % 40 != 39][: len(bars)]
for path, own in zip(BARS, np.moveaxis(bars, -1, 0), strict=True):
    pd.DataFrame(own, dates, ["high", "low", "close"]).round(2).to_csv(path)
both, ranges = runs_0_2.returns()[:STORED_DAYS], runs_0_2.ranges()
y = both["a"]

prior = bv.learn_prior(both, ranges=ranges)
prior.save(RELEASE / "prior.json")
record("prior-fields", vars(prior))

small = {"chains": 2, "draws": 256}
har = bv.fit(y, "har", 0.05, ranges=ranges["a"], **small)
FITS = {
    "har": har,
    "har-prior": bv.fit(y, "har", 0.05, prior=prior, position="short", **small),
    "har-fixed": bv.fix(y, "har", har.params.round(2), 0.05, ranges=ranges["a"]),
    "ensemble": bv.fit(y, "ensemble", 0.05, members=("har", "hs-100"), **small),
    "mvmq": bv.fit(both, "mvmq", 0.05, **small),
    "covar": bv.covar(both["b"], both["a"], 0.2, 0.2, **small),
    "own": bv.fit(y, runs_0_2.own_model(), 0.05, **small),
}
(RELEASE / "fits").mkdir(exist_ok=True)
for name, fit in FITS.items():
    fit.save(RELEASE / "fits" / f"{name}.nc")


def described(name):
    fit = runs_0_2.load(name)
    draws = fit.posterior.items() if fit.method == "smc" else ()
    return {
        "is": [type(fit).__name__, fit.model, fit.method, fit.alpha, fit.position, fit.converged],
        "params": fit.params.to_dict(),
        "draws": {coefficient: x.values[:, -1].tolist() for coefficient, x in draws},
        "forecast": figures(fit),
        "status": fit.forecast().attrs["status"],
        "path": fit.var.to_numpy()[-50::10].tolist(),
        "diagnostics": list(fit.diagnostics),
        "updated": figures(runs_0_2.updated(name, fit)),
    }


record("fits", {name: described(name) for name in FITS})

with tempfile.TemporaryDirectory() as scratch:
    state = Path(scratch) / "book.nc"
    stored = runs_0_2.book(state, STORED_DAYS)[0]
    shutil.copy(state, RELEASE)
    fits = {name: figures(bv.load(state, series=name)) for name in stored}
    later, messages = runs_0_2.book(state, STORED_DAYS + 1)
    print(messages)
    record("book", {"fits": fits, "stored": stored, "next": later})
    record("surface", surface.calls() | {"tables": runs_0_2.tables(Path(scratch))})

# The folder becomes that of a run which stopped before market b.
as_read = {
    name: own.assign(**{"return": runs_0_2.returns()[name]})
    for name, own in runs_0_2.ranges().items()
}
pd.concat(as_read, names=["series", "date"]).to_csv(RELEASE / "as-read.csv")
folder = RELEASE / "backtest"
runs_0_2.backtest(folder).forecasts.to_csv(RELEASE / "backtest.csv", index=False)
for path in folder.iterdir():
    if path.name not in ("run.json", "finished"):
        path.unlink()
pieces = runs.pieces(folder)
last = max(name for piece in pieces.values() for name in piece["results"])
print(last)
for path, piece in pieces.items():
    piece["results"].pop(last, None)
    runs.write_piece(path, piece) if piece["results"] else path.unlink()
