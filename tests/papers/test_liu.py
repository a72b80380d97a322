import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from experiments.papers.liu.__main__ import main


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("liu")
    main(["--quick", "--out", str(folder)])
    return folder


@pytest.mark.slow
def test_residuals_give_back_the_likelihood_and_thin_the_tails(out):
    heights = pd.read_csv(out / "log_likelihoods.csv", index_col="model")
    assert (heights["ours"] - heights["ours_at_paper_estimates"]).between(0, 300).all()
    assert heights["ours"]["ogarch"] >= heights["ours"]["garch"]
    assert heights["ours"]["oegarch"] >= heights["ours"]["egarch"]
    kurtosis = pd.read_csv(out / "table9_3.csv", index_col="of").query("moment == 'kurtosis'")
    assert (kurtosis["ours"].drop("returns") < kurtosis["ours"]["returns"]).all()


@pytest.mark.slow
def test_both_kinds_of_standard_error_agree_for_pareto_tails(out):
    tails = pd.read_csv(out / "table9_4_5.csv").query("law == 'GPD180' and parameter == 'scale'")
    assert len(tails) == 5
    assert_allclose(tails["aligned_outer_se"], tails["ours_se"], 0.25)


@pytest.mark.slow
def test_capital_differs_from_the_green_zones_only_after_five_hits(out):
    table = pd.read_csv(out / "table10.csv", index_col="model").query("alpha == 0.01")
    green, penalised = table.query("hits < 5"), table.query("hits >= 7")
    assert min(len(green), len(penalised)) > 0
    assert_allclose(green["capital"], green["capital_no_add_on"])
    assert (penalised["capital"] > 1.1 * penalised["capital_no_add_on"]).all()
    parts = table.loc[["OGARCH", "GEV63"]]
    assert table["mean_var"]["C-GEV63"] <= parts["mean_var"].min()
    assert table["hits"]["C-GEV63"] >= parts["hits"].max()


@pytest.mark.slow
def test_an_independent_search_reaches_ogarchs_optimum_and_no_higher(out):
    height = pd.read_parquet(out / ".finished" / "profile.parquet")["height"]
    assert height.iloc[-1] == pytest.approx(0, abs=0.01)
    assert (height.iloc[:-1] < 0.01).all()


@pytest.mark.slow
def test_a_second_run_estimates_nothing_and_gives_the_same_tables(out, monkeypatch):
    first = {path: path.read_text(encoding="utf-8") for path in out.glob("*.csv")}
    for path in first:
        path.unlink()
    for name in ("fit", "backtest"):
        monkeypatch.setattr(bv, name, None)
    main(["--quick", "--out", str(out)])
    assert {path: path.read_text(encoding="utf-8") for path in out.glob("*.csv")} == first
