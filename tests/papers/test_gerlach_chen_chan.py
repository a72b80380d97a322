import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from experiments.papers.gerlach_chen_chan import main


def check_table1(out):
    table = pd.read_csv(out / "table1.csv").set_index(["alpha", "estimator", "quantity"])
    table = table.sort_index()
    coefficients = [f"b{i}" for i in range(1, 7)]
    true = table.loc[0.01, "bayesian"].loc[coefficients, "true"]
    assert_allclose(true, [-0.513, 0.95, -0.077, -0.128, 0.75, -0.385], atol=5e-4)
    for estimator in ("bayesian", "classical", "calibrated"):
        own = table.loc[0.05, estimator]
        # Four standard errors of a mean of two data sets, by the paper's own spread.
        printed = table.loc[0.05, "classical"].loc[[*coefficients, "forecast-truth", "MAD"]]
        gap = own["mean"][printed.index] - printed["mean_published"]
        assert (gap.abs() < 4 * printed["std_published"] / 2**0.5).all()


def check_forecasts(out):
    """RiskMetrics and the 25-day percentile by hand, on the 60 days from 2005-01-11."""
    ratios = pd.read_csv(out / "table3.csv").set_index(["alpha", "model"])
    for name in ("sp500", "nasdaq"):
        y = bv.example(name).loc["2001":"2005"]
        quantiles = {
            "RMetrics": -1.6449 * y.pow(2).ewm(alpha=0.06).mean() ** 0.5,
            "ST": y.rolling(25).apply(lambda days: np.quantile(days, 0.05, method="hazen")),
        }
        for label, quantile in quantiles.items():
            rate = (y < quantile.shift()).loc["2005-01-11":].iloc[:60].mean()
            assert ratios.loc[(0.05, label), name] == pytest.approx(rate / 0.05, 1e-3)

    means = ratios[["sp500", "nasdaq"]].mean(axis=1)
    table4 = pd.read_csv(out / "table4.csv").set_index(["alpha", "model"])
    assert_allclose(table4["ratio_mean"], means[table4.index], 1e-3)
    calibrated = table4.loc[(0.05, "TCAV"), "ratio_mean_calibrated"]
    assert calibrated == pytest.approx(means[0.05, "TCAV calibrated"], 1e-3)
    assert table4.loc[(0.01, "TCAV"), "ratio_mean_published"] == 1.04

    # The later study takes up on the day after the paper's ends, and drops none.
    counts = pd.read_csv(out / "later.csv").groupby("period")["forecasts"].min()
    days = len(bv.example("sp500").loc["2005-01-11":"2005-06"])
    assert counts["paper"] + counts["2005-2005"] == 2 * days


@pytest.mark.slow
def test_quick_run_and_resuming(tmp_path, monkeypatch):
    arguments = ["--quick", "--out", str(tmp_path)]
    main(arguments)
    check_table1(tmp_path)
    check_forecasts(tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"figure1", "figure2"}

    first = {path: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.csv")}
    for path in first:
        path.unlink()
    for name in ("fit", "backtest"):
        monkeypatch.setattr(bv, name, lambda *_, **__: pytest.fail("finished work was done again"))
    main(arguments)
    assert {path: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.csv")} == first
