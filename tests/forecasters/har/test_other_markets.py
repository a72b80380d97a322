"""`market=` and `implied=`: what is learnt from them, and what a day may see."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from bayesvar.cli import main
from bayesvar.forecasters.har.links import after_lead

DAYS = 1500


@pytest.fixture(scope="module")
def world():
    """Tokyo repeats 0.6 of New York's last move, and `implied` knows tomorrow's volatility."""
    random, dates = np.random.default_rng(0), pd.bdate_range("2010-01-04", periods=DAYS + 1)
    log_volatility = np.zeros(DAYS + 2)
    for day, shock in enumerate(random.normal(0, 0.12, DAYS + 1)):
        log_volatility[day + 1] = 0.95 * log_volatility[day] + shock
    today, tomorrow = np.exp(log_volatility[:-1]), np.exp(log_volatility[1:])
    york, own = today * random.normal(size=(2, DAYS + 1))
    tokyo = 0.6 * np.append(0, york[:-1]) + 0.8 * own
    columns = {"york": york, "tokyo": tokyo, "own": own, "implied": 16 * tomorrow}
    return pd.DataFrame(columns, dates).assign(noise=random.standard_t(5, DAYS + 1))


def backtest(y, days=800, **inputs):
    return bv.backtest(y, "har", 0.05, days, **inputs)


def var(y, **inputs):
    return bv.fit(y, "har", 0.05, **inputs).forecast()["var"]


def test_a_link_is_learnt_and_an_unrelated_input_costs_little(world):
    def loss(name, **inputs):
        return backtest(world[name], **inputs).scores["loss"].item()

    alone = loss("tokyo")
    assert loss("tokyo", market=world["york"]) < 0.88 * alone  # 0.8, were the link known
    assert loss("tokyo", market=world["noise"]) == pytest.approx(alone, rel=0.01)
    assert loss("own", implied=world["implied"]) < 0.99 * loss("own")
    assert loss("york", market=world["york"]) == pytest.approx(loss("york"), rel=0.01)


def test_the_lead_is_that_of_a_plain_regression(world):
    fit = bv.fit(world["tokyo"], "har", 0.05, market=world["york"])
    lead = fit._estimate.history.outlook.lead[501:]
    assert np.polyfit(world["york"][500:], lead, 1)[0] == pytest.approx(0.6, rel=0.1)
    short = bv.fit(world["tokyo"], "har", 0.05, position="short", market=world["york"])
    assert short.diagnostics["lead"] == pytest.approx(-fit.diagnostics["lead"])


def test_no_day_sees_a_close_of_its_own_date_or_later(world):
    y = world["tokyo"].drop(world.index[[-12, -11, -30]])  # its own holidays
    altered = world.copy()
    altered.iloc[-10:] *= 3
    usual, other = (
        backtest(y, 40, market=x["york"], implied=x["implied"]).forecasts.set_index("date")["var"]
        for x in (world, altered)
    )
    assert usual[: world.index[-10]].equals(other[: world.index[-10]])
    assert usual[world.index[-9]] != other[world.index[-9]]
    assert var(y[:-10], market=world["york"]) == var(y[:-10], market=altered["york"])


def test_units_do_not_matter_and_a_small_change_is_small(world):
    y, york, implied = world["tokyo"], world["york"], world["implied"]
    usual = var(y, market=york, implied=implied)
    assert var(y / 100, market=37 * york, implied=implied / 100) == pytest.approx(usual / 100, 1e-4)
    assert var(y, market=york + 1e-6, implied=implied) == pytest.approx(usual, 1e-4)


def test_a_feed_that_stops_is_spoken_of_and_fades(world):
    y = world["tokyo"]
    var(y, market=world["york"][:-1])  # a holiday needs no warning
    with pytest.warns(bv.DataWarning, match="no close after"):
        stopped = var(y, market=world["york"][:-60], implied=world["implied"][:-60])
    assert stopped == pytest.approx(var(y), rel=0.08)


def test_an_input_that_starts_late_changes_nothing_before(world):
    y = world["tokyo"]
    late = backtest(y, market=world["york"][-400:], implied=world["implied"][-300:]).forecasts
    alone = backtest(y).forecasts
    assert_allclose(late["var"][:400], alone["var"][:400], 1e-5)
    assert not np.allclose(late["var"][-100:], alone["var"][-100:], 0.05)


def test_var_stays_positive_however_large_the_expected_gain():
    leads = np.linspace(-3, 30, 3301)
    found = after_lead(np.full_like(leads, 2.0), leads)
    assert_allclose(found[leads <= 1], 2 - leads[leads <= 1])
    assert found.min() >= 0.5
    assert (np.diff(found) >= -0.01001).all()
    assert (np.diff(found) <= 0).all()


def test_update_over_a_holiday_and_a_saved_fit_agree_with_a_fresh_fit(world, tmp_path):
    y, inputs = world["tokyo"].drop(world.index[-3]), {"market": world["york"][:-3]}
    bv.fit(y[:-2], "har", 0.05, implied=world["implied"], **inputs).save(tmp_path / "fit.nc")
    later = {"market": world["york"][-3:], "implied": world["implied"]}
    updated = bv.load(tmp_path / "fit.nc").update(y[-2:], **later)
    fresh = bv.fit(y, "har", 0.05, market=world["york"], implied=world["implied"])
    assert_allclose(updated.forecast(), fresh.forecast(), 1e-6)
    with pytest.raises(bv.InputError, match="differs from the value"):
        bv.load(tmp_path / "fit.nc").update(y[-2:], market=2 * world["york"])


def test_inputs_reach_the_members_of_an_ensemble(world):
    y, inputs = world["tokyo"], {"market": world["york"], "ranges": world["tokyo"] ** 2 + 0.5}
    both = bv.fit(y, "ensemble", 0.05, members=("har", "hs"), **inputs)
    assert both.diagnostics["har"] == var(y, **inputs)


def test_inputs_that_cannot_be_used_are_refused(world):
    y = world["tokyo"]
    for inputs, message in [
        ({"market": 100 + world["york"].cumsum() / 100}, "look like prices"),
        ({"implied": world["york"]}, "level of an implied"),
        ({"market": world[["york", "own"]]}, "return, high and low"),
        ({"market": world["york"].to_numpy()[1:]}, "one row for each return"),
        ({"market": world["york"][::5]}, "both be daily"),
        ({"market": world["york"].shift(-9000, "D")}, "no day in common"),
    ]:
        with pytest.raises(bv.InputError, match=message):
            var(y, **inputs)
    with pytest.raises(bv.InputError, match="as would ignore the market"):
        bv.fit(y, "as", market=world["york"])
    with pytest.raises(bv.InputError, match="made without market"):
        bv.fit(y[:-1], "har", 0.05).update(y[-1:], market=world["york"])


def test_the_command_line_keeps_them_in_its_state(world, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = 100 * np.exp(world[["tokyo", "york"]].cumsum() / 100)

    def morning(days, *flags):
        for name, column in prices.assign(vix=world["implied"]).items():
            column[days].rename("close").rename_axis("date").to_csv(f"{name}.csv")
        words = "forecast tokyo.csv --model har --alpha 0.05 --state s.nc --format json"
        assert main([*words.split(), *flags]) == 0
        shown = capsys.readouterr()
        return json.loads(shown.out)[0]["var"], shown.err

    flags = "--market", "york.csv", "--implied", "vix.csv"
    morning(slice(-2), *flags)
    found, told = morning(slice(200, None), *flags)
    assert "took in 2 new days" in told
    later = world[1:]
    assert found == pytest.approx(var(later.tokyo, market=later.york, implied=later.implied), 1e-5)
    assert (
        "only one of the saved fit and this one has implied" in morning(slice(None), *flags[:2])[1]
    )
