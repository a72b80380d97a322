import io
import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.cli import main

PERIOD = ("--start", "2001-01-01", "--end", "2004-12-27")


@pytest.fixture
def run(capsys):

    def call(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        return capsys.readouterr()

    return call


@pytest.fixture
def prices(tmp_path, returns):
    path = tmp_path / "=index [usd].csv"
    (100 * np.exp(returns.cumsum() / 100)).rename("close").to_csv(path)
    return path


@pytest.mark.versions
def test_forecast_gives_pythons_numbers_and_says_what_they_mean(run, returns):
    expected = bv.fit(returns).forecast()
    (record,) = json.loads(run("forecast", "example:sp500", *PERIOD, "--format", "json").out)
    assert [record[name] for name in ("var", "var_low", "var_high")] == list(expected[:3])
    assert (record["date"], record["status"]) == ("2004-12-28", "ok")
    shown = run("forecast", "example:sp500", *PERIOD)
    share = -100 * np.expm1(-expected["var"] / 100)
    assert f"1% chance of losing more than {share:.3f}%" in shown.out
    assert "VaR and ES are in percent log returns." in shown.out
    assert "1,000 returns" in shown.err


def test_forecast_reports_a_bad_market_and_goes_on(run, prices, tmp_path):
    (short := tmp_path / "short.csv").write_text(
        "".join(prices.read_text(encoding="utf-8").splitlines(True)[:30])
    )
    shown = run("forecast", prices, short, "--alpha", 0.01, "--alpha", 0.05, status=1)
    assert "error: short: The series is too short" in shown.err
    assert shown.out.count("=index [usd]") == 4


def test_a_portfolio_in_money_by_the_week(run):
    flags = ("--weights", "-0.5,1.5", "--notional", 1e6, "--model", "hs", "--format", "json")
    (record,) = json.loads(
        run("forecast", "example:sp500", "example:nasdaq", *flags, "--weekly").out
    )
    markets = {name: bv.weekly(bv.example(name)) for name in ("sp500", "nasdaq")}
    expected = bv.fit(bv.portfolio(markets, [-0.5, 1.5], 1e6), "hs").forecast()
    assert (record["series"], record["var"]) == ("portfolio", expected["var"])
    assert "next week" in run("forecast", "example:sp500", "--model", "hs", "--weekly").out


def test_fit_shows_coefficients_and_health(run, prices):
    table = pd.read_csv(io.StringIO(run("fit", prices, "--format", "csv").out))
    fit = bv.fit(bv.read_returns(prices))
    np.testing.assert_allclose(table["estimate"], fit.params)
    assert table["series"][0] == "'=index [usd]"  # not a formula in a spreadsheet
    assert "rhat" in run("fit", prices).out


@pytest.mark.parametrize("position", ["long", "short"])
def test_a_backtests_file_scores_the_same_under_evaluate(run, prices, tmp_path, position):
    options = ("--alpha", 0.05, "--alpha", 0.1, "--test-days", 300, "--position", position)
    shown = run("backtest", prices, *options, "--out", tmp_path / "out", "--format", "json")
    again = run("evaluate", tmp_path / "out" / "forecasts.csv", "--format", "json")
    for first, second in zip(json.loads(shown.out), json.loads(again.out), strict=True):
        assert first["hits"] == second["hits"] > 0
        assert first["loss"] == pytest.approx(second["loss"])
    assert len(pd.read_csv(tmp_path / "out" / "scores.csv")) == 2


def test_evaluate_needs_alpha_and_gives_a_verdict(run, tmp_path, returns):
    pd.DataFrame({"return": returns, "var": 1.0}).to_csv(path := tmp_path / "theirs.csv")
    assert "--alpha" in run("evaluate", path, status=2).err
    shown = run("evaluate", path, "--alpha", 0.01).out
    assert f"on {(returns < -1).sum()} of 1,000 days, where 10 were expected" in shown
    assert "rejected" in shown


def test_models_lists_equations_and_sources(run):
    listed = {row["model"]: row for row in json.loads(run("models", "--format", "json").out)}
    assert {"sav", "as", "ig", "tcav", "tcavx", "tig"} <= set(listed)
    assert all(row["equation"] and row["source"] for row in listed.values())
    assert listed["as"]["equation"] in run("models", "as").out
    assert "var_lags=2" in run("models", "as(var_lags=2)").out
    assert "Did you mean 'tcav'" in run("models", "tcavv", status=2).err
    lines = run("models").out.splitlines()
    assert lines[0] == "Recommended"
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    words = [re.split(r"[\[|\]]", word) for line in lines for word in line.split()]
    assert set(listed) <= {stem + end for stem, *ends in words for end in ["", *ends]}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["forecast"], "Give DATA"),
        (["forecast", "example:dax"], "sp500, nasdaq"),
        (["forecast", "nowhere.csv"], "nowhere.csv"),
        (["forecast", "example:sp500", "--alpha", "0.99"], "alpha=0.01"),
        (["forecast", "example:sp500", "--alpha", "x"], "alpha"),
        (["forecast", "example:sp500", "--modle", "as"], "--modle"),
        (["fit", "example:sp500", "--model", "tcva"], "'tcav'"),
        (["backtest", "example:sp500", "--test-days", "9000"], "too short"),
        (["backtest", "example:sp500", "--out", __file__], "--out"),
        (["forcast"], "forecast"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, arguments, words):
    shown = run(*arguments, status=2)
    assert not shown.out
    assert words in shown.err.split("error: ")[1]


@pytest.mark.versions
@pytest.mark.parametrize("arguments", [["--help"], ["backtest", "--help"]])
def test_help_imports_no_jax(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bayesvar", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "backtest" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "cyclopts" in imported
    assert not imported & {"jax", "pandas"}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_to_a_full_disk_gets_one_message(run, monkeypatch):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        shown = run("forecast", "example:sp500", "--model", "hs", "--format", "csv", status=1)
    assert "error: Cannot write the output: No space left" in shown.err
