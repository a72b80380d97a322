import numpy as np
import pandas as pd
import pytest

from bayesvar.errors import InputError
from bayesvar.evaluation import rank_models, score


def scores(ratios):
    rows = [
        {"series": market, "model": model, "alpha": 0.01, "ratio": ratio}
        for model, values in ratios.items()
        for market, ratio in enumerate(values)
    ]
    return pd.DataFrame(rows).assign(uc_p_exact=0.5, cc_p_exact=0.5, dq_p_mc=0.5)


def test_reproduces_a_row_of_gerlach_chen_and_chans_table_4():
    garch_t = [1.4, 1, 1.6, 3.0, 1.2, 2, 1.2, 1.4, 1.8, 1]
    row = rank_models(scores({"garch-t": garch_t})).loc[0]
    assert row[["ratio_mean", "ratio_median", "ratio_msd"]].tolist() == pytest.approx(
        [1.56, 1.4, 0.71], abs=0.005
    )


@pytest.mark.parametrize("gap", range(1, 25))
def test_of_two_equally_near_ratios_the_conservative_wins(gap):
    table = scores({"over": [(25 + gap) / (0.05 * 500)], "under": [(25 - gap) / (0.05 * 500)]})
    result = rank_models(table)
    assert result[["model", "rank_mean"]].to_numpy().tolist() == [["under", 1], ["over", 2]]


def test_ranks_worked_by_hand():
    ratios = {"a": [1.0, 2.0], "b": [1.0, 0.8], "c": [1.4, 1.2], "d": [3.0, 0.4], "e": [np.nan] * 2}
    result = rank_models(scores(ratios)).set_index("model")
    assert result.index.tolist() == ["b", "c", "a", "d", "e"]
    columns = ["markets", "first", "top3", "rank_mean", "rank_msd", "rank_range"]
    assert result.loc["a", columns].tolist() == [2, 1, 1, 2.75, 9.25, 2.5]
    assert result.loc["b", columns].tolist() == [2, 2, 2, 1.25, 0.25, 0.5]
    assert result.loc["e", "markets"] == 0


def test_rejections_are_counted_by_market():
    table = scores({"a": [1, 1, 1, 1]}).assign(
        uc_p_exact=[0.01, 0.5, 0.5, 0.02],
        dq_p_mc=[0.01, 0.04, 0.07, np.nan],
        uc_p=1,
        cc_p=0,
        dq_p=1,
    )
    columns = ["uc_rejected", "cc_rejected", "dq_rejected", "any_rejected", "untested"]
    assert rank_models(table).loc[0, columns].tolist() == [2, 0, 2, 3, 1]
    assert rank_models(table, size=0.1).loc[0, columns].tolist() == [2, 0, 3, 4, 1]
    assert rank_models(table, asymptotic=True).loc[0, columns].tolist() == [0, 4, 0, 4, 0]


def test_takes_the_figures_of_score_and_keeps_levels_apart(with_hits):
    table = pd.DataFrame(
        {"model": f"{hits} hits", "alpha": alpha} | score(*with_hits(200, range(hits)), alpha)
        for alpha in (0.01, 0.05)
        for hits in (2, 10)
    )
    assert rank_models(table)["model"].tolist() == ["2 hits", "10 hits", "10 hits", "2 hits"]
    with pytest.raises(InputError, match="has no ratio"):
        rank_models(table.drop(columns="ratio"))
