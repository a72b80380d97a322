"""Under `har`, every figure of a book is read from one smooth function of its positions."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.book import standalone
from tests.book.conftest import total

LONG, NEUTRAL = {"a": 6e5, "b": 3e5, "c": -1e5}, {"a": 1e6, "b": -6e5, "c": -1e5}


def risk(markets, positions, **options):
    return bv.risk(markets, positions=positions, **{"test_days": 0} | options)


@pytest.fixture
def shaken(markets):
    """Just after a crash, which one holding took harder."""
    return {
        name: y.mask(y.index == y.index[-1], -3 * y.std() * (1 + (name == "b")))
        for name, y in markets.items()
    }


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize(("side", "sign"), [("long", 1), ("short", -1)])
def test_a_lone_holding_has_its_own_forecast_however_it_is_split(shaken, side, sign, horizon):
    y = shaken["a"]
    own = bv.fit(y, "har", position=side).forecast(horizon=horizon)
    expected = -sign * 1e6 * np.expm1(-sign * own / 100)
    markets = shaken | {"twin": y}
    for amounts in ({"a": 1e6}, {"a": 7e5, "twin": 3e5}, {"a": 1.5e6, "twin": -5e5}):
        book = risk(markets, sign * pd.Series(amounts), horizon=horizon)
        assert list(book.forecasts.iloc[-1, :6]) == pytest.approx(list(expected), rel=1e-4)
    assert total(book.what_if({"c": 100})) == pytest.approx(expected["var"], rel=1e-3)


def test_a_series_split_in_two_changes_nothing_in_a_larger_book(shaken):
    whole = risk(shaken, NEUTRAL)
    parts = risk(shaken | {"twin": shaken["a"]}, NEUTRAL | {"a": 4e5, "twin": 6e5})
    assert total(parts) == pytest.approx(total(whole), rel=1e-9)
    components = parts.contributions["component_var"]
    assert components["a"] / 0.4 == pytest.approx(whole.contributions["component_var"]["a"])


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("positions", [LONG, NEUTRAL])
def test_components_add_up_and_are_what_reruns_imply(shaken, positions, horizon):
    book = risk(shaken, positions, horizon=horizon)
    for measure in ("var", "es"):
        components, whole = book.contributions[f"component_{measure}"], total(book, measure)
        assert components.sum() == pytest.approx(whole, rel=1e-9)
        for name, amount in positions.items():
            more, less = (total(book.what_if({name: s * amount}), measure) for s in (0.05, -0.05))
            assert (more - less) / 0.1 == pytest.approx(components[name], abs=0.02 * whole)


def test_a_little_of_a_series_with_other_days_changes_little(shaken):
    rng, days = np.random.default_rng(1), shaken["a"].index
    others = {
        "coin": pd.date_range(days[0], days[-1]),
        "holidays": days[np.arange(len(days)) % 9 != 4],
        "ahead": pd.bdate_range(days[300], periods=601),
        "young": days[-20:],
    }
    markets = shaken | {k: pd.Series(rng.normal(0, 2, len(x)), x) for k, x in others.items()}
    book = risk(markets, NEUTRAL)
    for name in others:
        assert total(book.what_if({name: 170})) == pytest.approx(total(book), rel=0.005), name


def test_shares_are_the_closed_form_on_average():
    covariance = np.array([[1, 0.9, -0.2], [0.9, 4, 0], [-0.2, 0, 0.5]])
    weights, rng = np.array([0.6, -0.25, 0.5]), np.random.default_rng(0)
    shares, ratios = [], []
    for _ in range(12):
        returns = rng.multivariate_normal(np.zeros(3), covariance, 2000)
        book = bv.risk(pd.DataFrame(returns), weights, test_days=0)
        shares.append(book.contributions["component_var"] / total(book))
        ratios.append(total(book) / (2.326 * np.sqrt(weights @ covariance @ weights)))
    closed = weights * (covariance @ weights) / (weights @ covariance @ weights)
    assert (abs(np.mean(shares, axis=0) - closed) < 3 * np.std(shares, axis=0) / 12**0.5).all()
    assert np.std(shares, axis=0).max() < 0.2  # the holdings' own forecasts each vary by a tenth
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_a_tight_hedge_leaves_only_its_residual(markets):
    noise = np.random.default_rng(3).normal(0, 0.03, 900)
    book = risk({"a": markets["a"], "b": markets["a"] + noise}, {"a": 1e6, "b": -1e6})
    assert total(book) == pytest.approx(2.326 * 0.0003 * 1e6, rel=0.3)


def test_a_shock_to_one_holding_is_not_averaged_away(markets):
    peg = pd.Series(np.random.default_rng(4).normal(0, 0.1, 900), markets["a"].index)
    peg.iloc[-1] = -15
    with pytest.warns(bv.DataWarning, match="times the size"):
        book = risk({"a": markets["a"], "peg": peg}, {"a": 1e6, "peg": 1e6})
    assert book.notes[0].startswith("peg: The last return")
    assert total(book) == pytest.approx(np.hypot(*book.forecasts["var"].iloc[:2]), rel=0.25)


def test_a_bad_tick_long_ago_does_not_move_the_split(markets):
    tick = markets["b"].copy()
    tick.iloc[400:402] += [-90, 90]
    clean, spoilt = (risk(markets | {"b": y}, LONG) for y in (markets["b"], tick))
    shares = [book.contributions["component_var"] / total(book) for book in (clean, spoilt)]
    np.testing.assert_allclose(*shares, atol=0.02)


def test_what_if_is_a_rerun_that_fits_only_what_is_new(shaken, monkeypatch):
    book, fitted = risk(shaken, {"a": 6e5, "b": 3e5}, notional=1e6), []
    fit_all = standalone.fit_all

    def counted(requests, *rest):
        fitted.extend(request.series for request in requests)
        return fit_all(requests, *rest)

    monkeypatch.setattr(standalone, "fit_all", counted)
    book.what_if({"a": 1e5})
    after = pickle.loads(pickle.dumps(book)).what_if({"a": -6e5, "b": -4e5, "c": 2e5})
    assert sorted(fitted) == ["b", "c"]
    rerun = risk(shaken, {"b": -1e5, "c": 2e5}, notional=1e6)
    for name in ("forecasts", "contributions", "worst_days"):
        pd.testing.assert_frame_equal(getattr(after, name), getattr(rerun, name))


@pytest.mark.parametrize("model", ["har", "hs"])
def test_groups_add_up_and_stand_alone_as_books(markets, model):
    lots = [("a", 6e5, "x"), ("b", 3e5, "x"), ("b", -1e5, "y"), ("c", 2e5, "y"), ("c", -2e5, "z")]
    positions = pd.DataFrame(lots, columns=["name", "amount", "desk"])
    book = risk(markets, positions, model=model)
    desks = book.by("desk")
    for measure in ("var", "es"):
        assert desks[f"component_{measure}"].sum() == pytest.approx(total(book, measure))
    for desk, rows in positions.groupby("desk"):
        alone = total(risk(markets, rows, model=model))
        assert desks["standalone_var"][desk] == pytest.approx(alone, rel=1e-6)
    assert desks["component_var"]["z"] < 0


@pytest.mark.usefixtures("quick_benchmarks")
def test_the_backtest_scores_what_would_have_been_reported(markets):
    run = risk(markets, NEUTRAL, test_days=100).backtest
    days = run.forecasts.query("model == 'har'").set_index("date")
    for stop in (820, 899):
        then = risk({name: y.iloc[:stop] for name, y in markets.items()}, NEUTRAL)
        for measure in ("var", "es"):
            scored = days[measure][markets["a"].index[stop]]
            assert scored == pytest.approx(total(then, measure), rel=0.03)
    np.testing.assert_allclose(days["return"], bv.portfolio(markets, [1, -0.6, -0.1], 1e6)[-100:])


def test_markets_that_close_at_different_hours(staggered):
    """East's day is the second half of West's last one and the first half of its next."""
    day, ten = (risk(staggered, {"west": 1e6, "east": -1e6}, horizon=h) for h in (1, 10))
    assert any("close at different hours" in note for note in day.notes)
    # The hedge fails by the day, and holds over ten: their variances are 1.08 and 1.8.
    assert total(ten) < 2 * total(day)
    assert day.shock({"west": -0.1})["move"]["east"] == pytest.approx(-0.1, rel=0.15)

    def after(move):
        west = staggered["west"].mask(staggered["west"].index == staggered["west"].index[-1], move)
        book = risk(staggered | {"west": west}, {"west": 1e6, "east": 1e6})
        return book.contributions["component_var"]["east"] / book.forecasts["var"]["east"]

    assert after(-2.5) > 1.2 * after(2.5)


def test_a_large_books_program_gives_a_small_books_figures(shaken, monkeypatch):
    small = risk(shaken, NEUTRAL, horizon=10)
    monkeypatch.setattr("bayesvar.book.bottom_up.MAX_UNCOMPILED", 0)
    large = small.what_if({"a": 0})
    pd.testing.assert_frame_equal(large.contributions, small.contributions, rtol=1e-8)
    assert total(large) == pytest.approx(total(small), rel=1e-10)
