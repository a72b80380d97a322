import warnings

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import bayesvar as bv
from bayesvar.report.days import daily_zones
from bayesvar.report.drawing.charts import ZONES
from bayesvar.report.plots import plot_news_impact, plot_traffic_light, plot_var
from tests.report.synthetic import fail, forecasts, run_of


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


@pytest.mark.parametrize(("side", "sign"), [("long", -1), ("short", 1)])
def test_var_lies_on_the_side_of_the_losses_with_the_hits_beyond_it(ax, side, sign):
    table = forecasts({"true": 1}, 200, side=side)
    assert plot_var(run_of(table, position=side), ax=ax) is ax
    beyond = table["return"][sign * table["return"] > table["var"]]
    np.testing.assert_array_equal(drawn(ax)["VaR"], sign * table["var"])
    np.testing.assert_array_equal(drawn(ax)[f"hits: {len(beyond)}"], beyond)


def test_flagged_days_are_shaded_and_have_no_var(ax):
    table = fail(forecasts({"true": 1}, 50).assign(var_low=np.nan, es=np.nan), [3, 4])
    table.loc[9, "status"] = "unconverged"
    plot_var(run_of(table), ax=ax)
    assert np.flatnonzero(np.isnan(drawn(ax)["VaR"])).tolist() == [3, 4, 9]
    (shade,) = ax.collections
    assert (shade.get_label(), len(shade.get_paths())) == ("flagged: 3", 2)
    assert "ES" not in drawn(ax)


def test_a_choice_must_be_clear_and_present(ax):
    run = run_of(forecasts({"a": 1, "b": 2}, 10))
    with pytest.raises(bv.InputError, match="Say which model: pass model= one of 'a', 'b'"):
        plot_var(run, ax=ax)
    with pytest.raises(bv.InputError, match=r"no alpha 0.99: pass alpha= one of 0.05\."):
        plot_traffic_light(run, alpha=0.99, ax=ax)


def test_names_are_not_read_as_mathematics(ax):
    plot_traffic_light(run_of(forecasts({r"$\a$": 1}, 10, series=r"$\b$")), ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.get_title("left").startswith(r"$\b$")


def test_zones_are_those_of_the_traffic_light(ax):
    table = fail(forecasts({"drifting": np.linspace(1.2, 0.6, 1000)}), [100, 600])
    days = table.set_index("date")
    with warnings.catch_warnings(action="ignore", category=bv.DataWarning):  # of the failed days
        expected = bv.traffic_light(days["return"], days["var"], 0.05)["zone"]
    assert daily_zones(table.set_index("date")).dropna().to_dict() == expected.to_dict()
    plot_traffic_light(run_of(table), ax=ax)
    colours = [to_hex(colour) for colour in ax.collections[0].get_facecolors()]
    assert set(colours) == set(ZONES.values())
    assert colours[-1] == ZONES[expected.iloc[-1]]
    assert len(ax.lines[0].get_xdata()) == table["hit"].sum()


def test_news_impact_follows_the_models_equation(ax, returns):
    params = {"intercept": 0.1, "persistence": 0.8, "slope_up": 0.1, "slope_down": 0.4}
    fit = bv.fix(returns, "as", params)
    x, y = plot_news_impact(fit, ax).lines[0].get_data()
    x = 100 * np.log1p(x / 100)  # the plot has true changes, and the model log returns
    expected = 0.1 + 0.8 * fit.var.median() + np.where(x > 0, 0.1, -0.4) * x
    np.testing.assert_allclose(y, -100 * np.expm1(-expected / 100), rtol=1e-5)


@pytest.mark.parametrize(("side", "sign"), [("long", -1), ("short", 1)])
def test_prices_are_drawn_as_true_changes_and_money_as_money(ax, returns, side, sign):
    run = bv.backtest(returns, "hs", test_days=20, position=side)
    prices = np.exp(returns.cumsum() / 100)
    lines = drawn(plot_var(run, ax=ax))
    np.testing.assert_allclose(lines["return"], 100 * prices.pct_change()[-20:])
    np.testing.assert_allclose(lines["VaR"], 100 * np.expm1(sign * run.forecasts["var"] / 100))
    assert ax.get_ylabel() == "Return, %"
    run = bv.backtest(bv.portfolio(returns, notional=1e6), "hs", test_days=20)
    assert plot_var(run, ax=ax).get_ylabel() == "Profit and loss"
