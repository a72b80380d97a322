import csv
import hashlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayesvar as bv
from bayesvar.cli import main
from bayesvar.report import images
from bayesvar.report.league import leagues
from bayesvar.report.notebook import fit_html
from bayesvar.report.provenance import data_table, settings
from bayesvar.report.refits import refits
from tests.report.synthetic import fail, forecasts, no_fit, run_of


def test_the_page_needs_no_other_file(awkward_page):
    addresses = re.findall(r'(?:src|href)="(.{5})', awkward_page.read_text(encoding="utf-8"))
    assert addresses.count("data:") == 8
    assert all(address.startswith(("data:", "#")) for address in addresses)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (forecasts({"a": 1, "b": 2}, 1), "too few days"),
        (forecasts({"a": 1}, 40, series=7, dates=range(100, 140)), "day 100"),
        (fail(forecasts({"a": 1, "b": 2}, 40), range(80)), "has no forecasts"),
        (forecasts({"a": 1, "b": -1}, 40, series=("x", 1)), "cannot be ranked"),
    ],
)
def test_thin_runs_get_a_page(tmp_path, table, words):
    assert words in run_of(table).report(tmp_path / "new" / "a.html").read_text(encoding="utf-8")


def test_a_folder_is_no_file_name(tmp_path):
    with pytest.raises(bv.InputError, match="file name"):
        run_of(forecasts({"a": 1}, 5)).report(tmp_path)


def test_the_most_plots_of_long_runs_fit_in_5_mb(monkeypatch):
    run = run_of(forecasts({"true": 1}, 10_000))
    (var,), (light,) = (f(run, leagues(run)) for f in (images.var_pictures, images.light_pictures))
    assert images.MAX_PICTURES * (len(var.source) + len(light.source)) < 4.5e6

    monkeypatch.setattr(images, "MAX_PICTURES", 2)
    run = run_of(*(forecasts({"low": 0.3, "true": 1}, 100, name) for name in "abc"))
    levels = leagues(run)
    assert [p.caption[:9] for p in images.var_pictures(run, levels)] == ["true on a", "true on b"]
    assert len(images.light_pictures(run, levels)) == 2


@pytest.mark.parametrize(("method", "count"), [("nuts", 1), ("metropolis", 2), ("smc", 9)])
def test_fresh_fits_are_bounded_and_may_fail(method, count):
    table = forecasts({f"m{i}": 1 + i / 10 for i in range(8)} | {"as": 9}, 10)
    run = run_of(table, method=method)
    fits = refits(run, leagues(run))
    assert [refit.problems for refit in fits] == [["These forecasts come from no fit."]] * count
    assert "as" in [refit.case["model"] for refit in fits]


@pytest.mark.parametrize(("side", "sign"), [("long", 1), ("short", -1)])
def test_the_page_has_tomorrows_var_as_a_share_or_in_money(returns, tmp_path, side, sign):
    def page(y):
        run = bv.backtest(y, "hs-100", 0.05, test_days=30, position=side)
        return run.report(tmp_path / "a.html").read_text(encoding="utf-8")

    returns = returns.copy()
    returns.iloc[-1] = -4 * sign  # which only a fit to the very last day has seen
    var = bv.fit(returns, "hs-100", 0.05, position=side).forecast()["var"]
    assert f">{-sign * 100 * np.expm1(-sign * var / 100):.3f}%<" in page(returns)
    assert "loss in money, on a notional of 1,000,000" in page(bv.portfolio(returns, None, 1e6))


def test_settings_and_data_are_enough_to_repeat_a_run(returns):
    from numpyro.distributions import Normal

    run = run_of(forecasts({"a": 1}, 5), prior={"slope": Normal(0.5, 2.0)}, horizon=10)
    shown = settings(run)
    assert (shown["prior"], shown["horizon"]) == ("slope: Normal(loc=0.5, scale=2.0)", "10")
    run = bv.Backtest(run.forecasts, run.settings, {}, no_fit, {"index": returns})
    cells = [cell.text for cell in data_table(run).rows[0]]
    assert cells[:3] == ["index", "1,000", "2001-01-02"]
    assert cells[-1] == hashlib.sha256(np.array(returns, "<f8")).hexdigest()[:12]


def test_out_writes_the_page_and_a_formula_stays_text(tmp_path, returns, monkeypatch):
    returns.rename("return").to_csv(tmp_path / "=1+1.csv")
    options = ["--model", "hs", "--test-days", "30", "--out", str(tmp_path)]
    assert main(["backtest", str(tmp_path / "=1+1.csv"), *options]) == 0
    for name in ("forecasts.csv", "scores.csv"):
        rows = csv.DictReader((tmp_path / name).read_text(encoding="utf-8").splitlines())
        assert {row["series"] for row in rows} == {"'=1+1"}
    assert "backtest: =1+1</h1>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_backtest_without_out_loads_nothing_for_the_page():
    command = [sys.executable, "-X", "importtime", "-m", "bayesvar", "backtest", "example:sp500"]
    command += ["--model", "hs", "--test-days", "5"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert imported & {"pandas", "matplotlib", "jinja2"} == {"pandas"}


def test_a_notebook_shows_a_backtests_flags_and_verdicts():
    shown = run_of(fail(forecasts({"true": 1}, series="<b>&x"), [0]))._repr_html_()
    assert shown.index("Flagged as failed") < shown.index("passes, flagged")
    assert "&lt;b&gt;&amp;x" in shown
    assert "<style" not in shown  # it would restyle the notebook


def test_a_notebook_shows_a_fits_forecast_or_its_problems(returns):
    fit = bv.fit(returns, "hs")
    assert f">{-100 * np.expm1(-fit.forecast()['var'] / 100):.3f}%<" in fit_html(fit)
    assert "Do not rely" not in fit_html(fit)
    with pytest.warns(bv.ConvergenceWarning):
        broken = bv.fix(returns, "as", [0.1, 50, 0.1, 0.4])
    assert "Do not rely on this fit" in fit_html(broken)


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "report.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, flags=re.DOTALL)), {})
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'alt="News impact: as on sp500' in page
    assert "rhat 1.0" in page
    assert (tmp_path / "plots.png").is_file()
