"""How the files here were made, as a pattern for the next format's. They must never be remade."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpyro import distributions

import bayesvar as bv
from bayesvar.storage import netcdf
from bayesvar.storage.records import record_of

HERE = Path(__file__).parent
NEXT_RETURN = -1.5

random, variance, values = np.random.default_rng(0), 1.0, []
for shock in random.standard_t(8, 400) * 0.75**0.5:
    values.append(round(shock * variance**0.5, 2))
    variance = 0.05 + 0.85 * variance + (0.05 + 0.1 * (shock < 0)) * values[-1] ** 2
y = pd.Series(values, pd.bdate_range("2020-01-01", periods=len(values)))
x = pd.Series(random.normal(size=len(y)).round(2), y.index)
FEW = {"chains": 2, "draws": 64}


def fit(model, method=None, **options):
    return bv.fit(y, model, 0.05, method, **options)


smc = bv.fit(y[:-1].rename("smc"), "as", 0.05, chains=2).update(y[-1:])
# Their updates reuse programs that other tests compile.
updated = {
    "smc": smc,
    "fixed": bv.fix(y, "as", [0.1, 0.85, 0.05, 0.3], 0.05, position="short"),
    "exog": bv.fix(y, "as(regressors=1)", [0.1, 0.85, 0.05, 0.3, 0.01], 0.05, exog=x),
    "fixed-volatility": bv.fix(y, "gjr-fhs", fit("gjr-n").params, 0.05),
    "fixed-rule": bv.fix(y, "qar", [1.5, -0.1], 0.05),
    "ensemble": fit("ensemble", members=["hs", "riskmetrics-gpd"]),
    "combined": fit("combined", volatility="gjr-t"),
    **{name: fit(name) for name in ("gev", "qar", "copula-qar", "arch-qr", "garch-qr")},
}
others = {
    "optimum": fit("as", "pinball", prior={"persistence": distributions.Beta(18, 2)}),
    "extreme": fit("as-evt(fit_alpha=0.1)", "pinball"),
    "filtered": fit("threshold-garch(ar=1)"),
    "volatility-posterior": fit("gjr-gpd", "smc", **FEW),
    "chains": fit("as", "metropolis", chains=2, draws=1000),
}


def expected(name, one):
    figures = {"var": one.forecast()["var"], "es": one.forecast()["es"], "loss": one.loss}
    if name in updated:
        later = one.update([NEXT_RETURN], [0.5] if name == "exog" else None)
        figures["updated"] = later.forecast()["var"]
    return {key: value for key, value in figures.items() if np.isfinite(value)}


fits = updated | others
smc.save(HERE / "smc.nc")
records = [record_of(one) | {"series": name} for name, one in fits.items() if one is not smc]
netcdf.write(HERE / "others.nc", records)
table = {name: expected(name, one) for name, one in fits.items()}
(HERE / "expected.json").write_text(json.dumps(table, indent=1) + "\n")
