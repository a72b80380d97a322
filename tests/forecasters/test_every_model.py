"""Every registered model keeps the same promises, by its default method.

One model of each kind does so in full. For the others that is left to `-m slow`, and every run
checks them in a cheap form: with one fit to a backtest, and `Held` in place of a sampler.
"""

import warnings
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvar as bv
from bayesvar.errors import FewHitsWarning
from bayesvar.forecasters.registry import BUILDERS, builders_of, get_forecaster
from bayesvar.inference.registry import METHODS, SAMPLERS
from tests.forecasters.held import CHAINS, DRAWS, Held
from tests.storage.same import assert_same

TRAINING, TEST = 1500, 250
RARE, COMMON = 0.01, 0.05
# Days from this test day on are replaced, and its own forecast must not notice.
CHANGED = 137
# Days between refits, for the families whose fits are slow.
SLOW_REFITS = {"threshold": 130, "mixture": 130, "egarch": 40, "ogarch": 40, "oegarch": 40}
# These train each window by itself, and test_refitting.py checks their daily refits.
REFITS = SLOW_REFITS | dict.fromkeys(["gpd", "gev", "qar", "arch-qr", "garch-qr", "copula-qar"], 10)
FORECAST_COLUMNS = ["var", "var_low", "var_high", "es"]
WITHOUT_ES = ("qar",)
SHOCKS = stats.t(8, scale=np.sqrt(6 / 8))
# Rounding sends a sampler down another random path, whose 5% VaR has a Monte Carlo error of up
# to 1%. An optimiser may differ only by its stopping rule.
SAMPLER_TOLERANCE, OPTIMISER_TOLERANCE = 0.03, 1e-3


@pytest.fixture(scope="module")
def market():
    """Percent returns of a mild GJR-GARCH, their true and realised volatility, and other noise."""
    random = np.random.default_rng(0)
    days = pd.bdate_range("2001-01-01", periods=TRAINING + TEST)
    variance, rows = 1.0, []
    for shock in SHOCKS.rvs(len(days), random_state=random):
        value = np.sqrt(variance) * shock
        rows.append((value, np.sqrt(variance), random.normal()))
        variance = 0.05 + 0.88 * variance + (0.04 + 0.06 * (value < 0)) * value**2
    table = pd.DataFrame(rows, days, ["return", "volatility", "exog"])
    return table.assign(realised=table["volatility"] * random.lognormal(0, 0.25, len(days)))


def is_slow(model):
    """Each recursion takes seconds to compile, so one of each kind is checked in full."""
    if model in builders_of("caviar"):
        return model not in ("sav", "as", "ig", "tcav", "tcavx", "as-es", "as-evt")
    if model in builders_of("volatility"):
        return not (model.startswith("gjr") or model in ("garch-n", "riskmetrics"))
    return model == "garch-qr"


class Case:
    """One model's fits and backtests, each made when a test first asks for it."""

    def __init__(self, model, market, cheap):
        self.model, self.market, self.forecaster = model, market, get_forecaster(model)
        self.every = REFITS.get(model, REFITS.get(model.partition("-")[0], 1))
        self.every, self.held = (TEST, Held()) if cheap else (self.every, None)
        # Their maximum likelihood is slow too. test_likelihood.py has it.
        slow_search = model.endswith(("-t", "-skewt")) or model.startswith("oegarch")
        self.method = "smc" if cheap and slow_search else None

    def exog(self, table):
        if self.model.startswith("realised"):
            return table["realised"].abs()
        return table["exog"] if self.forecaster.needs_exog else None

    def backtest(self, table):
        """The forecasts by alpha."""
        alphas = [COMMON] if self.forecaster.counts_hits else [RARE, COMMON]
        with warnings.catch_warnings():
            # 25 days cannot reach the rare level, and hs-25 says so. Flags have their own test.
            warnings.simplefilter("ignore", FewHitsWarning)
            warnings.simplefilter("ignore", bv.ConvergenceWarning)
            given = {"refit_every": self.every, "method": self.method, "exog": self.exog(table)}
            run = bv.backtest(table["return"], self.model, alphas, TEST, **given)
        return {alpha: rows.reset_index() for alpha, rows in run.forecasts.groupby("alpha")}

    def fit(self, table, sign=1, position="long"):
        table = table[:TRAINING]
        returns = sign * table["return"]
        return bv.fit(
            returns, self.model, COMMON, self.method, position=position, exog=self.exog(table)
        )

    @cached_property
    def runs(self):
        return self.backtest(self.market)

    @cached_property
    def changed_runs(self):
        other = self.market.copy()
        other.iloc[TRAINING + CHANGED :] *= -1.5
        other.iloc[TRAINING + CHANGED, 0] = -4.0
        return self.backtest(other)

    @cached_property
    def long(self):
        return self.fit(self.market)

    @cached_property
    def short(self):
        return self.fit(self.market, -1, "short")

    @cached_property
    def sampled(self):
        return np.isfinite(self.long.forecast()["var_low"])

    @property
    def tolerance(self):
        return SAMPLER_TOLERANCE if self.sampled and not self.held else OPTIMISER_TOLERANCE


def forms(model):
    """The group keeps a model's tests in one process, where they share their fits."""
    group = pytest.mark.xdist_group(model)
    yield pytest.param(
        (model, False), id=model, marks=[group, *[pytest.mark.slow] * is_slow(model)]
    )
    if is_slow(model):
        yield pytest.param((model, True), id=f"{model}-cheaply", marks=group)


@pytest.fixture(scope="module", params=[form for model in BUILDERS for form in forms(model)])
def case(request, market):
    model, cheap = request.param
    return Case(model, market, cheap)


@pytest.fixture(autouse=True)
def methods(case, monkeypatch):
    if case.held:
        monkeypatch.setattr("bayesvar.inference.method.QUICK_DRAWS", CHAINS * DRAWS)  # all of them
        for table in (METHODS, SAMPLERS):
            for name in table:
                monkeypatch.setitem(table, name, case.held)


def test_no_day_is_flagged(case):
    for rows in (*case.runs.values(), *case.changed_runs.values()):
        assert set(rows["status"]) == {"ok"}


def test_a_backtests_first_day_is_the_fits_forecast(case):
    first, forecast = case.runs[COMMON].iloc[0], case.long.forecast()
    assert forecast.name == first["date"]
    for column in ("var", "es"):
        assert_allclose(first[column], forecast[column], case.tolerance)


def test_a_short_position_mirrors_a_long_one(case):
    assert_allclose(case.short.forecast(), case.long.forecast(), 1e-9)
    assert_allclose(case.short.var, case.long.var, 1e-9)


def test_a_loaded_fit_is_the_saved_one_and_goes_on_alike(case, tmp_path):
    case.short.save(tmp_path / "fit.nc")
    loaded, day = bv.load(tmp_path / "fit.nc"), case.market[TRAINING : TRAINING + 1]
    assert_same(loaded, case.short)
    if case.model.partition("-")[0] not in SLOW_REFITS:  # those would be fitted twice more
        later = [x.update(-day["return"], case.exog(day)).forecast() for x in (loaded, case.short)]
        pd.testing.assert_series_equal(*later, check_exact=True)


def test_units_do_not_matter(case):
    fractions, columns = case.fit(case.market / 100), ["var", "es"]
    expected = case.long.forecast()[columns]
    assert_allclose(100 * fractions.forecast()[columns], expected, case.tolerance)
    assert_allclose(100 * fractions.var, case.long.var, case.tolerance)


def test_no_forecast_sees_its_own_day_or_a_later_one(case):
    changed, run = (x[COMMON][FORECAST_COLUMNS] for x in (case.changed_runs, case.runs))
    assert_allclose(changed[: CHANGED + 1], run[: CHANGED + 1], 1e-6)


def test_forecasts_answer_to_new_days(case):
    changed, run = (x[COMMON]["var"][CHANGED + 1 :] for x in (case.changed_runs, case.runs))
    assert not np.allclose(changed, run, 1e-3)


def test_hits_come_at_about_the_right_rate(case):
    run = case.runs[COMMON]
    # The true chance of each day's hit is known, and is far steadier than the count of hits.
    chance = SHOCKS.cdf(-run["var"] / case.market["volatility"].to_numpy()[TRAINING:]).mean()
    assert COMMON / 1.6 < chance < COMMON * 1.6
    fewest, most = stats.binom.interval(0.999, TEST, COMMON)
    assert fewest <= run["hit"].sum() <= most


def test_es_is_at_least_var(case):
    for rows in case.runs.values():
        if case.model in WITHOUT_ES:
            assert rows["es"].isna().all()
        else:
            assert (rows["es"] >= rows["var"]).all()


def test_intervals_and_alphas_are_in_order(case):
    run = case.runs[COMMON]
    if case.sampled:
        assert (run["var_low"] < run["var_high"]).all()
    if RARE in case.runs:
        assert (case.runs[RARE]["var"] > run["var"]).all()
