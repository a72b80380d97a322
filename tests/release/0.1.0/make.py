"""How release 0.1.0 wrote the files here, as a pattern for the next. They must never be remade.

Run from the project's root, with that release first on the path.
"""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvar as bv
from tests.release import runs, surface
from tests.release.runs import CSV, RELEASE, STORED_DAYS

assert bv.__version__ == RELEASE.name
warnings.simplefilter("ignore", bv.BayesvarWarning)


def record(name, content):
    (RELEASE / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")


random, variance, values = np.random.default_rng(0), 1.0, []
for shock in random.standard_t(8, STORED_DAYS + 1) * 0.75**0.5:
    values.append(round(shock * variance**0.5, 2))
    variance = 0.05 + 0.85 * variance + (0.05 + 0.1 * (shock < 0)) * values[-1] ** 2
dates = pd.bdate_range("2020-01-01", periods=len(values), name="date")
pd.Series(values, dates, name="return").to_csv(CSV)
y = runs.returns()[:STORED_DAYS]

CALLS = {
    "smc": ("sav", "smc", {"chains": 2, "draws": 256}),
    "nuts": ("sav", "nuts", {"chains": 2, "draws": 200}),
    "pinball": ("sav", "pinball", {}),
    "evolution": ("sav", "evolution", {}),
    "two-stage": ("mixture-garch", "two-stage", {}),
    "shortfall": ("sav-es", "smc", {"chains": 2, "draws": 256}),
    "mle": ("garch-t", "mle", {}),
    "riskmetrics": ("riskmetrics", "fixed", {}),
    "empirical": ("hs-100", "empirical", {}),
}
(RELEASE / "fits").mkdir(exist_ok=True)
for name, (model, method, options) in CALLS.items():
    bv.fit(y, model, 0.05, method, **options).save(RELEASE / "fits" / f"{name}.nc")
fits = {name: bv.load(RELEASE / "fits" / f"{name}.nc") for name in CALLS}
for name in ("optimum", "extreme", "filtered", "volatility-posterior", "chains"):
    fits[name] = runs.older_fit(name)


def figures(fit):
    later = fit.update([-1.5])
    sampled = fit.method in ("smc", "metropolis", "nuts")
    return {
        "is": [fit.model, fit.method, fit.alpha, fit.position, fit.converged],
        "params": fit.params.to_dict(),
        "draws": {k: v.values[:, -1].tolist() for k, v in fit.posterior.items()} if sampled else {},
        "forecast": fit.forecast().dropna().to_dict(),
        "status": fit.forecast().attrs["status"],
        "diagnostics": list(fit.diagnostics),
        "updated": later.forecast()["var"],
        "updated diagnostics": list(later.diagnostics),
    }


record("fits", {name: figures(fit) for name, fit in fits.items()})

with tempfile.TemporaryDirectory() as scratch:
    state = Path(scratch) / "state.nc"
    stored = runs.morning(state, STORED_DAYS)[0]
    (RELEASE / "state.nc").write_bytes(state.read_bytes())
    record("state", {"stored": stored, "next": runs.morning(state, STORED_DAYS + 1)[0]})

    run, study = runs.backtest(RELEASE / "backtest"), runs.study(RELEASE / "study")
    tables = surface.tables(fits["pinball"], run, study, CSV, Path(scratch))

# Each folder becomes that of a run which stopped before its last, and cheapest, task.
for kind, table, cheap in (
    ("backtest", run.forecasts, "hs-100"),
    ("study", study.results, "history"),
):
    table.to_csv(RELEASE / f"{kind}.csv", index=False)
    for path in (RELEASE / kind).iterdir():
        if path.name not in ("run.json", "finished"):
            path.unlink()
    pieces = runs.pieces(RELEASE / kind)
    last = max(name for piece in pieces.values() for name in piece["results"] if cheap in name)
    print(kind, last)
    for path, piece in pieces.items():
        piece["results"].pop(last, None)
        runs.write_piece(path, piece) if piece["results"] else path.unlink()

record(
    "surface",
    {
        "signatures": surface.signatures(),
        "exceptions": surface.exceptions(),
        "models": surface.models(),
        "flags": {name: surface.flags(name) for name in surface.COMMANDS},
        "tables": tables,
    },
)
