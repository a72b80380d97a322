import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.xiao_guo_lam.__main__ import main
from experiments.papers.xiao_guo_lam.recovery import simulate
from experiments.papers.xiao_guo_lam.weeks import at_paper_estimates, mean_path, weeks


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("xiao_guo_lam")
    main(["--quick", "--out", str(folder)])
    return folder


def test_weeks_can_end_on_another_day(tmp_path):
    ours = weeks(Run(None, tmp_path), "sp500", "Wednesday")
    assert len(ours) > 1000
    assert_allclose(100 * ours, bv.example("sp500").resample("W-WED").sum()[ours.index])


def test_the_package_recovers_the_shocks_of_the_simulated_process():
    shocks = np.random.default_rng(0).normal(0, 0.6, 300)
    held = at_paper_estimates(pd.Series(simulate("hang_seng", shocks)), "hang_seng")
    mean = mean_path(held)
    assert_allclose(((held.returns - mean) / (held.var + mean))[9:], shocks[9:])


@pytest.mark.slow
def test_the_rounds_end_where_the_package_stops(out):
    rounds = pd.read_csv(out / "table41_2_3.csv").query("abs(t) > 1.96")
    last = rounds.groupby("equation")["lags"].max()
    chosen = pd.read_csv(out / "table41_4.csv", index_col="variant")
    assert last["mean"] == chosen["mean_lags"]["Friday"]
    assert last["scale"] == chosen["lags"]["paper's mean lags"]


@pytest.mark.slow
def test_quantile_regressions_cover_in_sample(out):
    rows = pd.read_csv(out / "table41_7.csv").query("model in ['arch-qr', 'garch-qr', 'qar']")
    assert len(rows) == 6
    # A fit has at most alpha n hits, and at most one fewer for each of its 11 or so coefficients.
    assert (100 * rows["alpha"] - rows["ours"]).between(0, 1.1).all()
    losses = pd.read_csv(out / "paper_coefficients.csv", index_col="coefficients")["loss"]
    assert losses["ours"] < losses["paper"]


@pytest.mark.slow
def test_a_second_run_estimates_nothing_and_gives_the_same_tables(out, monkeypatch):
    first = {path: path.read_text(encoding="utf-8") for path in out.glob("*.csv")}
    for path in first:
        path.unlink()
    for name in ("fit", "backtest"):
        monkeypatch.setattr(bv, name, None)
    main(["--quick", "--out", str(out)])
    assert {path: path.read_text(encoding="utf-8") for path in out.glob("*.csv")} == first
