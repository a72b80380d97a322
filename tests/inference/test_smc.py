import numpy as np
import pytest

import bayesvar as bv
from bayesvar.inference.smc.importance import driver


def test_the_monte_carlo_error_is_the_spread_across_seeds(returns):
    fits = [bv.fit(returns, seed=seed) for seed in range(30)]
    spread = np.std([fit.forecast()["var"] for fit in fits], ddof=1)
    reported = np.sqrt(np.mean([fit.diagnostics["var_mcse"] ** 2 for fit in fits]))
    assert 0.6 < reported / spread < 1.6  # three standard errors of the ratio


def test_calibrated_intervals_cover_and_the_published_ones_do_not():
    covered = {True: 0, False: 0}
    for seed in range(40):
        truth = bv.simulate("as", 1001, 0.01, seed, params=[0.15, 0.85, 0.1, 0.45], df=6)
        for calibrate in covered:
            prior = "weak" if calibrate else "normal"
            fit = bv.fit(truth["return"][:-1], calibrate=calibrate, prior=prior, seed=seed)
            low, high = fit.forecast()[["var_low", "var_high"]]
            covered[calibrate] += low <= truth["var"].iloc[-1] <= high
    assert covered[True] >= 30  # 90% coverage gives fewer once in 700 runs
    assert covered[False] <= 22


@pytest.mark.filterwarnings("ignore::bayesvar.ConvergenceWarning")
@pytest.mark.parametrize("calibrate", [True, False])
def test_a_crash_is_tempered_in(calibrate):
    y = bv.example("sp500").loc["2004":"2008-10-31"].copy()
    y.loc["2008-10-09"] = -22.0  # as large as 1987's
    options = {"calibrate": calibrate}
    days = bv.backtest(y, "as", test_days=40, **options).forecasts.set_index("date")
    # Such a day splits the uncalibrated posterior into modes, and a split is flagged.
    assert set(days["status"]) <= ({"ok"} if calibrate else {"ok", "unconverged"})
    assert (days["status"] != "ok").sum() <= 10
    for date in ("2008-09-30", "2008-10-10", "2008-10-16", "2008-10-31"):
        fresh = bv.fit(y.loc[:date].iloc[:-1], "as", seed=1, **options).forecast()["var"]
        assert days.loc[date, "var"] == pytest.approx(fresh, rel=0.05)


@pytest.mark.slow
def test_populations_that_disagree_are_flagged(returns):
    with pytest.warns(bv.ConvergenceWarning, match="draws=256"):
        fit = bv.fit(returns, "tcav", calibrate=False, prior="flat", draws=64, chains=8)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
    with pytest.warns(bv.ConvergenceWarning):
        assert fit.forecast().attrs["status"] == "unconverged"


def test_a_fit_with_no_valid_draw_gives_no_number(returns):
    y = returns.copy()
    y.iloc[-3] = -1e39  # beyond float32
    jump = pytest.warns(bv.DataWarning, match="change of unit")
    with jump, pytest.warns(bv.ConvergenceWarning, match="1 failed|2 failed"):
        days = bv.backtest(y, test_days=5).forecasts
    assert list(days["status"]) == ["ok"] * 3 + ["failed"] * 2
    assert days["var"].isna().sum() == 2


def test_importance_sampling_reports_its_checks_and_leaves_mostly_distinct_draws(returns):
    fit = bv.fit(returns[:700])
    for current in (fit, fit.update(returns[700:820])):
        draws = current.posterior["persistence"].to_numpy()
        assert len(np.unique(draws)) > 0.55 * draws.size
        assert 1000 < current.diagnostics["ess"] < draws.size
        assert current.diagnostics["pareto_k"] < 0.7
    assert fit.diagnostics["evaluations"] < 40_000


def test_tempering_takes_over_from_the_day_on_which_importance_sampling_fails(returns, monkeypatch):
    expected = bv.backtest(returns, test_days=300).forecasts
    real, failing = driver.follow, 750

    async def fails_on_one_day(problem, state, windows, level):
        if not windows.dates[0] <= failing <= windows.dates[-1]:
            return await real(problem, state, windows, level)
        before = windows.take(slice(np.searchsorted(windows.dates, failing)))
        return (await real(problem, state, before, level))._replace(state=None)

    monkeypatch.setattr(driver, "follow", fails_on_one_day)
    found = bv.backtest(returns, test_days=300).forecasts
    assert found[:50].equals(expected[:50])
    assert (found["var"][50:] != expected["var"][50:]).all()
    np.testing.assert_allclose(found["var"], expected["var"], rtol=0.02)
    assert "pareto_k" not in bv.fit(returns[:700]).update(returns[700:800]).diagnostics


def test_a_very_wide_forecast_is_pooled_over_runs_until_it_is_steady(returns):
    y = returns.copy()
    y.iloc[-1] = -30.0

    def spread(**options):
        lows = [bv.fit(y, seed=seed, **options).forecast()["var_low"] for seed in range(12)]
        return np.std(lows, ddof=1) / np.mean(lows)

    assert spread() < spread(draws=1024) / 1.5
    assert bv.fit(y).posterior.sizes["chain"] == 4
