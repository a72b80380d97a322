import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesvar as bv
from tests import plain


@pytest.mark.parametrize(
    "model",
    ["sav", "as", *(pytest.param(m, marks=pytest.mark.slow) for m in ("ig", "aav", "adaptive"))],
)
def test_engle_and_manganellis_optima_and_standard_errors(market_data, model):
    data = pd.read_csv(market_data / "reference" / "engle_manganelli.csv", index_col=0)[:2892]
    table = pd.read_csv(market_data / "reference" / "engle_manganelli_expected.csv")
    rows = table[table["model"] == model]
    assert len(rows) == 6
    for _, row in rows.iterrows():
        y, alpha = data[row["series"]], row["alpha"]
        for seed in range(5):
            assert bv.fit(y, model, alpha, "pinball", seed=seed).loss < row["loss"] + 0.02
        params, se = (
            row.filter(regex=rf"^{name}\d").dropna().astype(float) for name in ("b", "se")
        )
        if len(se):
            np.testing.assert_allclose(bv.fix(y, model, params, alpha).se, se, rtol=0.05)


@pytest.mark.parametrize("method", ["pinball", "evolution"])
def test_the_optimum_is_as_low_as_scipys(returns, method):
    y = returns.to_numpy()

    def loss(b):
        return plain.check_loss(y, plain.var_path("sav", b, y, 0.05), 0.05)

    theirs = optimize.differential_evolution(
        loss,
        [(-1, 1), (0, 1), (-1, 1)],
        tol=1e-6,
        seed=0,
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    fit = bv.fit(y, "sav", 0.05, method)
    assert fit.loss == pytest.approx(loss(fit.params.to_numpy()))
    assert fit.loss < theirs.fun + 0.002
    assert np.isnan(fit.forecast()["var_low"])


def test_a_batch_of_windows_gives_each_its_own_optimum(returns):
    days = bv.backtest(returns, "sav", 0.05, 40, 700, 10, method="pinball").forecasts
    for block in range(4):
        stop = 960 + 10 * block
        fit = bv.fit(returns[stop - 700 : stop], "sav", 0.05, "pinball")
        held = plain.var_path("sav", fit.params.to_numpy(), returns[stop - 700 : stop + 9], 0.05)
        np.testing.assert_allclose(days["var"][10 * block : 10 * block + 10], held[-10:], rtol=0.01)


def test_a_forecast_that_runs_away_is_flagged():
    # These days end in a run of falls, after which the optimum's persistence is near 1.5.
    truth = bv.simulate("gcc", 2001, 0.01, seed=38)
    with pytest.warns(bv.ConvergenceWarning, match="run away"):
        forecast = bv.fit(truth["return"][:-1], "tcav", 0.01, "pinball").forecast()
    assert forecast["var"] > 4 * truth["var"].iloc[-1]
    assert forecast.attrs["status"] == "unconverged"
    with pytest.warns(bv.ConvergenceWarning):
        run = bv.backtest(truth["return"], "tcav", 0.01, 8, refit_every=8, method="pinball")
    assert list(run.forecasts["status"].iloc[[0, -1]]) == ["ok", "unconverged"]
