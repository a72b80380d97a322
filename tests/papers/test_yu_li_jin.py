import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from experiments.papers.yu_li_jin import main
from experiments.papers.yu_li_jin.coverage import rank_sums
from experiments.papers.yu_li_jin.design import published
from experiments.papers.yu_li_jin.equations import COEFFICIENTS, recursion


def check_simulation(out):
    table = pd.read_csv(out / "table1.csv").set_index(["design", "quantity"])
    # The paper prints 0.6724 and 1.3448, having rounded the normal quantile to 1.64.
    true = table.loc[[("threshold", "slope_down"), ("mixture", "intercept_2")], "true"]
    assert_allclose(true, [0.6724, 1.3448], 0.007)
    assert (table["flagged"] == 0).all()
    assert (table["mean"].xs("path_error", level="quantity") < 0.2).all()


def check_coverage(out):
    y = bv.example("sp500").loc[:"2004-08-31"]
    table = pd.read_csv(out / "tables2and4.csv").set_index(["alpha", "model"])
    sd = y.pow(2).ewm(alpha=0.06).mean().shift() ** 0.5
    for alpha, quantile in ((0.05, -1.6449), (0.01, -2.3263)):
        row = table.loc[(alpha, "riskmetrics")]
        # These days are the paper's own, and RiskMetrics estimates nothing.
        assert row.hits == (y < quantile * sd).iloc[-500:].sum() == row.hits_published
        assert row.uc_p == row.uc_p_published

    fits = pd.read_csv(out / "equations.csv").query("source == 'ours'").set_index("model")
    b = fits.loc["mixture-garch", COEFFICIENTS].to_numpy(float)
    var = recursion(y.to_numpy(), "mixture-garch", b)
    assert np.sum((y < -var).iloc[-500:]) == table.loc[(0.05, "mixture-garch"), "hits"]


@pytest.mark.slow
def test_quick_run_and_resuming(tmp_path, monkeypatch):
    arguments = ["--quick", "--out", str(tmp_path)]
    main(arguments)
    check_simulation(tmp_path)
    check_coverage(tmp_path)

    first = {path: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.csv")}
    for path in first:
        path.unlink()
    for name in ("fit", "backtest"):
        monkeypatch.setattr(bv, name, lambda *_, **__: pytest.fail("finished work was done again"))
    main(arguments)
    assert {path: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.csv")} == first


def test_the_printed_hits_give_the_printed_rank_sums():
    sums = rank_sums(published("tables2and4").assign(hits=0, loss=0))["by_hits_published"]
    assert sums[:7].tolist() == [21.5, 25, 13.5, 16.5, 15.5, 11.5, 8.5]
    assert sums[7:].tolist() == [26, 18.5, 15, 12, 15, 15, 10.5]


@pytest.mark.parametrize("seed", [5, 10, 13, 15])
@pytest.mark.slow
def test_the_two_stages_settle_where_the_weight_creeps_or_the_optimum_is_near_exploding(seed):
    y = bv.simulate("ylj-mixture", 1000, 0.05, seed)["return"]
    assert bv.fit(y, "mixture-garch", 0.05).converged
