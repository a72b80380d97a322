"""Yields, spreads and prices that cross zero."""

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.data.units import units_of

DAYS = pd.bdate_range("2021-01-04", periods=120)
STEPS = np.random.default_rng(0).normal(0, 0.04, len(DAYS))
YIELDS = pd.Series(2 + STEPS.cumsum(), DAYS).round(3)
AROUND_ZERO = (YIELDS - YIELDS.median()).round(3)


@pytest.mark.parametrize(
    ("separator", "decimal", "form", "encoding", "title", "sign"),
    [
        (",", ".", "%Y-%m-%d", "utf-8", "", ""),
        (";", ",", "%d.%m.%Y", "cp1252", "Übersicht\n\n", ""),
        ("\t", ".", "%m/%d/%y", "utf-16", "Daily rates\n", "%"),
        ("|", ",", "%d-%b-%Y", "utf-8-sig", "", " %"),
    ],
)
@pytest.mark.parametrize("levels", [YIELDS, AROUND_ZERO])
def test_levels_become_their_changes(
    write, levels, separator, decimal, form, encoding, title, sign
):
    cells = [f"{value:.3f}{sign}".replace(".", decimal) for value in levels]
    lines = [f"{day:{form}}{separator}{cell}" for day, cell in zip(DAYS, cells, strict=True)]
    path = write("\n".join([f"{title}Date{separator}10Y", *lines[::-1]]), encoding=encoding)
    with pytest.raises(bv.InputError, match="--kind levels"):
        bv.read_returns(path)
    changes = bv.read_returns(path, kind="levels")
    assert list(changes.index) == list(DAYS[1:])
    np.testing.assert_array_equal(changes, levels.diff()[1:].round(3))
    assert "119 changes" in changes.attrs["note"]
    assert "a long position loses when they fall" in changes.attrs["note"]
    assert units_of(changes).name == units_of(bv.weekly(changes)).name == "levels"


@pytest.mark.parametrize(
    "name",
    [
        *("10 Yr", "3 Mo", "2-year", "US10Y", "DGS10", "T10Y2Y", "USGG10YR Index", "^TNX", "10年"),
        *("Yield", "YTM", "Euribor3M", "SOFR", "Interest rate", "Rate (%)", "IG OAS", "CDS (bp)"),
        *("BAMLH0A0HYM2", "国债利率", "Zinssatz", "DE 10Y Close"),
    ],
)
def test_what_is_named_as_a_yield_is_not_taken_for_a_price(name):
    with pytest.raises(bv.InputError, match=r"named as a .*--kind levels.*--kind prices"):
        bv.read_returns(YIELDS.rename(name))
    assert bv.read_returns(YIELDS.rename(name), kind="prices").attrs["kind"] == "prices"


@pytest.mark.parametrize(
    "name",
    [
        *("Exchange rate", "EURUSD", "DEXUSEU", "EURUSD 1M", "BP", "BP.L Close", "TLT"),
        *("High Yield Fund", "10Y futures", "FTSE 100", "S&P 500", "Y"),
    ],
)
def test_exchange_rates_and_funds_are_still_prices(name):
    assert bv.read_returns(YIELDS.rename(name)).attrs["kind"] == "prices"


def test_weaker_signs_of_a_yield_give_a_warning(write):
    with pytest.warns(bv.DataWarning, match="named as a maturity, but was read as a price"):
        bv.read_returns((50 * YIELDS).rename("10Y"))
    path = write(YIELDS.rename("Price").to_csv(), "Germany 10-Year Bond Yield.csv")
    with pytest.warns(bv.DataWarning, match="file is named as a yield"):
        bv.read_returns(path)
    with pytest.warns(bv.DataWarning, match="'Official interest rates'"):
        bv.read_returns(write("Official interest rates\n\n" + YIELDS.rename("Value").to_csv()))


@pytest.mark.parametrize("name", ["Close", "basis", "Rendite"])
def test_a_series_that_wanders_around_zero_is_not_taken_for_returns(name):
    with pytest.raises(bv.InputError, match="--kind levels"):
        bv.read_returns(AROUND_ZERO.rename(name))


def test_a_bonds_returns_may_be_named_after_its_maturity():
    np.testing.assert_array_equal(bv.read_returns(pd.Series(STEPS, DAYS, name="10Y")), STEPS)


def test_a_whole_curve_wide_or_long():
    curve = pd.DataFrame({"2Y": AROUND_ZERO, "10Y": YIELDS}).rename_axis("date")
    long = curve.rename_axis(columns="tenor").stack().rename("value").reset_index()
    for table in (curve, long):
        changes = bv.read_markets(table, kind="levels")
        np.testing.assert_allclose(changes, curve.diff()[1:], atol=1e-12)
        assert units_of(changes["2Y"]).name == "levels"
    with pytest.raises(bv.InputError, match="'10Y' is named as a maturity"):
        bv.read_returns(long, series="10Y")
