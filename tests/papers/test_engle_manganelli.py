import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from experiments.papers.engle_manganelli import main


def check_simulation(out):
    table = pd.read_csv(out / "tables1and2.csv").query("sample == 'all'")
    assert (table[["flagged", "worse_than_truth"]] == 0).all(axis=None)
    # The printed truth is rounded to two decimals, and at 0.1% it is that of another level.
    sound = table[table["alpha"] > 0.001]
    assert_allclose(sound["true"], sound["true_published"], atol=0.008)


def check_estimates(out):
    """`as` by hand, from the coefficients in one table to the figures in the others."""
    b = pd.read_csv(out / "coefficients.csv", index_col="model").loc["as"]
    y = bv.example("sp500").to_numpy()[:1500]
    var = [-np.sort(y[:300])[14]]
    for last in y[:-1]:
        var.append(b.b1 + b.b2 * var[-1] + b.b3 * max(last, 0) + b.b4 * max(-last, 0))
    excess = y + var
    losses = excess * (0.05 - (excess < 0))
    table = pd.read_csv(out / "tables3to9.csv", index_col="model")
    row = table.loc["as"]
    assert_allclose([row.loss_in, row.loss_out], [losses[:1000].sum(), losses[1000:].sum()], 1e-3)
    # The table rounds the coefficients to four digits, which moves VaR by up to 0.1%.
    fewest, most = (np.sum((y < -np.array(var) * k)[1000:]) for k in (1.001, 0.999))
    assert fewest <= round(5 * row.hits_out) <= most
    assert (row.loss_in_published, b.b4_published) == (300.76, 0.2841)
    assert_allclose(table["hits_in"], 5, atol=0.4)

    choice = pd.read_csv(out / "choices.csv").iloc[0]
    assert choice.least_loss == table["loss_out"].drop("garch").idxmin()
    journal = pd.read_csv(out / "journal.csv").set_index(["model", "alpha"])
    assert journal.loc[("as", 0.05), "loss"] == row.loss_in
    audit = pd.read_csv(out / "audit.csv")
    assert (audit["loss_our_optimum"] < audit["loss_our_start"]).all()
    assert_allclose(audit["loss_their_start"], audit["loss_our_start"], 0.01)


@pytest.mark.slow
def test_quick_run_and_resuming(tmp_path, monkeypatch):
    arguments = ["--quick", "--out", str(tmp_path)]
    main(arguments)
    check_simulation(tmp_path)
    check_estimates(tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"figure4", "figure5"}

    first = {path: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.csv")}
    for path in first:
        path.unlink()
    for name in ("fit", "backtest"):
        monkeypatch.setattr(bv, name, lambda *_, **__: pytest.fail("finished work was done again"))
    main([*arguments, *(f"--only={p}" for p in ("simulation", "estimates", "journal", "audit"))])
    assert {path: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.csv")} == first


def test_a_missing_file_is_named(tmp_path):
    (tmp_path / "indices").mkdir()
    with pytest.raises(SystemExit, match=r"engle_manganelli\.csv must hold 3392"):
        main(["--data", str(tmp_path), "--out", str(tmp_path), "--only", "estimates"])


@pytest.mark.filterwarnings("ignore::bayesvar.errors.FewHitsWarning")
@pytest.mark.slow
def test_the_search_finds_an_optimum_far_outside_the_prior(market_data):
    y = pd.read_csv(market_data / "reference" / "engle_manganelli.csv")["GM"][:2892]
    printed = bv.fix(y, "psa", [13.3772, 0.0049], 0.001)
    assert bv.fit(y, "psa", 0.001, "pinball").loss < printed.loss
