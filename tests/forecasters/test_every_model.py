"""Every registered model keeps the same promises, by its default method."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvar as bv
from bayesvar.errors import FewHitsWarning
from bayesvar.forecasters.registry import BUILDERS, get_forecaster
from tests.storage.same import assert_same

TRAINING, TEST = 1500, 250
RARE, COMMON = 0.01, 0.05
# Days from this test day on are replaced, and its own forecast must not notice.
CHANGED = 137
# Days between refits, for the families whose fits are slow.
SLOW_REFITS = {"threshold": 130, "mixture": 130, "egarch": 10, "ogarch": 10, "oegarch": 10}
FORECAST_COLUMNS = ["var", "var_low", "var_high", "es"]
SHOCKS = stats.t(8, scale=np.sqrt(6 / 8))
# Rounding sends a sampler down another random path, whose 5% VaR has a Monte Carlo error of up
# to 1%. An optimiser may differ only by its stopping rule.
SAMPLER_TOLERANCE, OPTIMISER_TOLERANCE = 0.03, 1e-3


@pytest.fixture(scope="module")
def market():
    """Percent returns of a mild GJR-GARCH, their true volatility, and an unrelated series."""
    random = np.random.default_rng(0)
    days = pd.bdate_range("2001-01-01", periods=TRAINING + TEST)
    variance, rows = 1.0, []
    for shock in SHOCKS.rvs(len(days), random_state=random):
        value = np.sqrt(variance) * shock
        rows.append((value, np.sqrt(variance), random.normal()))
        variance = 0.05 + 0.88 * variance + (0.04 + 0.06 * (value < 0)) * value**2
    return pd.DataFrame(rows, days, ["return", "volatility", "exog"])


def is_slow(model):
    """A costly model whose recursion and tail both come up in others, or have tests elsewhere."""
    recursion = model.partition("-")[0]
    if recursion in ("egarch", "ogarch", "oegarch"):
        return model not in ("egarch-t", "ogarch-gpd", "oegarch-n")
    return model in ("smooth-mixture", "sav-es", "garch-qr")


@pytest.mark.parametrize(
    "model", [pytest.param(name, marks=[pytest.mark.slow] * is_slow(name)) for name in BUILDERS]
)
def test_model(model, market, tmp_path):
    forecaster = get_forecaster(model)

    every = SLOW_REFITS.get(model.partition("-")[0], 1)

    def exog(table):
        return table["exog"] if forecaster.needs_exog else None

    def backtest(table, levels):
        with warnings.catch_warnings():
            # 25 days cannot reach the rare level, and hs-25 says so.
            warnings.simplefilter("ignore", FewHitsWarning)
            run = bv.backtest(table["return"], model, levels, TEST, None, every, exog=exog(table))
        assert (run.forecasts["status"] == "ok").all()
        return {level: rows.reset_index() for level, rows in run.forecasts.groupby("alpha")}

    def fit(table, sign=1, position="long"):
        table = table[:TRAINING]
        return bv.fit(sign * table["return"], model, COMMON, position=position, exog=exog(table))

    levels = [COMMON] if forecaster.counts_hits else [RARE, COMMON]
    runs, long = backtest(market, levels), fit(market)
    run = runs[COMMON]
    forecast = long.forecast()
    sampled = np.isfinite(forecast["var_low"])
    tolerance = SAMPLER_TOLERANCE if sampled else OPTIMISER_TOLERANCE

    assert forecast.name == run["date"][0]
    for figure in ("var", "es"):
        assert_allclose(run[figure][0], forecast[figure], tolerance, err_msg="first day")

    short = fit(market, -1, "short")
    assert_allclose(short.forecast(), forecast, 1e-9, err_msg="short position")
    assert_allclose(short.var, long.var, 1e-9, err_msg="short position")

    short.save(tmp_path / "fit.nc")
    loaded, day = bv.load(tmp_path / "fit.nc"), market[TRAINING : TRAINING + 1]
    assert_same(loaded, short)
    if every == 1:  # the slow families would be fitted twice more
        later = [one.update(-day["return"], exog(day)).forecast() for one in (loaded, short)]
        pd.testing.assert_series_equal(*later, check_exact=True)

    fractions = fit(market / 100)
    for figure in ("var", "es"):
        in_percent = 100 * fractions.forecast()[figure]
        assert_allclose(in_percent, forecast[figure], tolerance, err_msg="units")
    assert_allclose(100 * fractions.var, long.var, tolerance, err_msg="units")

    other = market.copy()
    other.iloc[TRAINING + CHANGED :] *= -1.5
    other.iloc[TRAINING + CHANGED, 0] = -4.0
    changed = backtest(other, levels)[COMMON]
    before, after = slice(CHANGED + 1), slice(CHANGED + 1, None)
    assert_allclose(
        changed[FORECAST_COLUMNS][before], run[FORECAST_COLUMNS][before], 1e-6, err_msg="look-ahead"
    )
    assert not np.allclose(changed["var"][after], run["var"][after], 1e-3), "new days are ignored"

    # The true chance of each day's hit is known, and is far steadier than the count of hits.
    chance = SHOCKS.cdf(-run["var"] / market["volatility"].to_numpy()[TRAINING:]).mean()
    assert COMMON / 1.6 < chance < COMMON * 1.6
    fewest, most = stats.binom.interval(0.999, TEST, COMMON)
    assert fewest <= run["hit"].sum() <= most

    for rows in runs.values():
        assert rows["es"].isna().all() or (rows["es"] >= rows["var"]).all()
    if sampled:
        assert (run["var_low"] < run["var_high"]).all()
    if RARE in runs:
        assert (runs[RARE]["var"] > run["var"]).all()
