import json

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.cli import main

QUICK = {"model": "hs", "test_days": 0}
AMOUNTS = {"a": 6e5, "b": 3e5, "c": -1e5}


@pytest.fixture
def command(markets, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices = 100 * np.exp(pd.DataFrame(markets).cumsum() / 100)
    prices[["a", "b"]].to_csv("wide.csv", index_label="Date")
    prices["c"].rename("Close").to_csv("c.csv", index_label="Date")
    pd.Series(AMOUNTS, name="amount").to_csv("book.csv", index_label="name")

    def run(*flags, status=0):
        assert main(["risk", "wide.csv", "c.csv", "--model", "hs", *flags]) == status
        return capsys.readouterr()

    return run


def test_forecasts_are_those_of_fit_at_each_positions_size(markets):
    book = bv.risk(markets, positions=AMOUNTS, **QUICK)
    profit = bv.portfolio(markets, [0.6, 0.3, -0.1], 1e6)
    today, yesterday = (bv.fit(y, "hs").forecast() for y in (profit, profit.iloc[:-1]))
    total = book.forecasts.loc["portfolio"]
    assert [total["var"], total["es"]] == pytest.approx([today["var"], today["es"]])
    assert total["var_change"] == pytest.approx(today["var"] - yesterday["var"], abs=1e-6)
    long = bv.fit(markets["a"], "hs").forecast()["var"]
    short = bv.fit(markets["c"], "hs", position="short").forecast()["var"]
    expected = [-6e5 * np.expm1(-long / 100), 1e5 * np.expm1(short / 100)]
    assert list(book.forecasts["var"][["a", "c"]]) == pytest.approx(expected)

    parts = book.contributions
    assert list(parts[["component_var", "component_es"]].sum()) == pytest.approx(
        [total["var"], total["es"]], rel=1e-12
    )
    np.testing.assert_allclose(parts["weight"] * parts["marginal_var"], parts["component_var"])
    assert parts["component_var"]["c"] < 0 < book.diversification
    percent = bv.risk(markets, [0.6, 0.3, -0.1], **QUICK).contributions
    np.testing.assert_allclose(1e4 * percent["component_var"], parts["component_var"])


def test_the_worst_days_and_year_are_those_of_a_plain_loop(markets):
    book = bv.risk(markets, alpha=0.02, **QUICK)
    losses = -bv.portfolio(markets, [1 / 3] * 3)
    assert book.worst_days["loss"].to_dict() == pytest.approx(losses.nlargest(10).to_dict())
    worst = max(np.sort(losses.iloc[i : i + 250])[-5:].mean() for i in range(651))
    year = book.worst_year
    assert year["es"] == pytest.approx(worst)
    assert losses[year["start"] : year["end"]].nlargest(5).mean() == pytest.approx(worst)
    assert "the weights are equal" in book.notes[0]


def test_a_lone_holding_is_the_portfolio_whatever_its_name(markets):
    book = bv.risk(markets["a"].rename("portfolio"), [-1], **QUICK)
    assert book.forecasts["var"].nunique() == 1
    assert book.contributions["component_var"].item() == pytest.approx(
        book.forecasts["var"].iloc[0]
    )


def test_young_stopped_and_unheld_series_are_named(markets, tmp_path):
    markets |= {"b": markets["b"].iloc[-30:], "c": markets["c"].iloc[:700], "d": markets["a"]}
    with pytest.warns(bv.DataWarning, match="c has stopped"):
        book = bv.risk(markets, {"a": 0.6, "B": 0.2, "c": 0.2}, **QUICK)
    assert list(book.forecasts["status"]) == ["ok", "ok", "stale", "ok"]
    page = book.report(tmp_path / "a.html").read_text(encoding="utf-8")
    for words in ("left out: &#39;d&#39;", "b starts on", "c has stopped", "not been backtested"):
        assert words in page
    with pytest.warns(bv.DataWarning, match="c has stopped"):
        assert "DO NOT RELY" in repr(bv.risk(markets, {"a": 0.4, "c": 0.6}, **QUICK))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"positions": {"a": 1, "x": 2}}, "No series matches the position 'x'"),
        ({"weights": {"a": 1, "b": np.nan}}, "one finite number"),
        ({"weights": [1, 1]}, "one number for each of: a, b, c"),
        ({"weights": [1, 1, 1], "positions": AMOUNTS}, "not both"),
        ({"positions": {"a": 0}}, "Every position is zero"),
        ({"notional": -1}, "a positive amount"),
    ],
)
def test_bad_positions_are_refused(markets, options, words):
    with pytest.raises(bv.InputError, match=words):
        bv.risk(markets, **options, **QUICK)


def test_a_holding_that_cannot_be_used_is_an_error(markets):
    for values, words in [(markets["a"] + 100, "look like prices"), (markets["a"][:5], "needs 10")]:
        with pytest.raises(bv.InputError, match=words):
            bv.risk(markets | {"b": values}, **QUICK)
    with pytest.raises(bv.InputError, match="cancel each other"):
        bv.risk({"a": markets["a"], "b": markets["a"]}, [1, -1], **QUICK)


def test_the_command_gives_a_table_a_page_and_pythons_numbers(command, markets, tmp_path):
    shown = command("--positions", "book.csv", "--out", "new/risk.html", "--test-days", "100").out
    assert "c is a hedge" in shown
    assert "Beside it, gjr-t" in shown
    assert "Traffic light" in (tmp_path / "new/risk.html").read_text(encoding="utf-8")
    flags = "--weights", "0.6,0.3,-0.1", "--notional", "1e6", "--test-days", "0", "--format", "json"
    rows = {row["series"]: row["var"] for row in json.loads(command(*flags).out)}
    expected = bv.risk(markets, positions=AMOUNTS, **QUICK).forecasts["var"]
    assert rows == pytest.approx(expected.to_dict())


def test_the_command_stops_at_a_file_that_it_cannot_read(command, tmp_path):
    (tmp_path / "bad.csv").write_text("<html>Too many requests</html>")
    assert "bad.csv" in command("bad.csv", status=2).err
    assert "would overwrite" in command("--out", "c.csv", status=2).err


def test_a_state_takes_in_new_days_and_follows_new_positions(command):
    flags = "--test-days", "0", "--format", "csv"
    command(*flags, "--state", "s.nc", "--end", "2023-06-12")
    shown = command(*flags, "--state", "s.nc")
    assert shown.err.count("took in 1 new day") == 4
    assert shown.out == command(*flags).out
    flags += "--positions", "book.csv"
    assert command(*flags, "--state", "s.nc").out == command(*flags).out


def test_each_question_has_a_flag_and_a_section_only_if_it_is_asked(command, markets, tmp_path):
    lots = {"name": list(AMOUNTS), "amount": AMOUNTS.values(), "desk": ["<b>x", "<b>x", "y"]}
    pd.DataFrame(lots).to_csv("desks.csv", index=False)
    flags = "--positions", "desks.csv", "--test-days", "0", "--state", "s.nc", "--out", "a.html"
    command(*flags, "--end", "2023-06-12")
    assert 'class="answer' not in (tmp_path / "a.html").read_text(encoding="utf-8")
    asked = ("--trade", "c=-2e5", "--by", "desk", "--shock", "a=-10%")
    shown = command(*flags, *asked, "--replay", "2021-01-04:2021-02-01").out
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    book = bv.risk(markets, positions=AMOUNTS, **QUICK)
    after = book.what_if({"c": -2e5}).forecasts["var"]["portfolio"]
    for text in (shown, page):
        for words in ("Why VaR changed", "By desk", "Replay", f"to {after:,.0f}"):
            assert words in text
        assert f"loses {book.shock({'a': -0.1})['loss'].sum():,.0f}" in text
        assert "long 900,000, short -100,000, net 800,000" in text
    assert "<b>x" not in page
    for flag in ("--trade=a=5%", "--replay=2021", "--shock=a", "--shock=zz=-1%", "--by=sector"):
        assert "error" in command(*flags, flag, status=2).err


def test_a_state_does_not_call_estimated_days_a_revision(command, markets):
    young = 100 * np.exp(markets["c"].iloc[-300:].cumsum() / 100)
    young.rename("Close").to_csv("c.csv", index_label="Date")
    flags = "--test-days", "0", "--state", "s.nc"
    command(*flags, "--end", "2023-06-12")
    assert "was revised" not in command(*flags).err
