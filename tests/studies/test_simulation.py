import numpy as np
import pytest
from scipy import stats

import bayesvar as bv
from tests import plain


@pytest.mark.parametrize("process", ["gcc", "em", "ylj-threshold", "ylj-mixture"])
def test_the_true_var_and_es_are_true(process):
    days = bv.simulate(process, 40_000, 0.05)
    tail = days[days["return"] < -days["var"]]
    assert stats.binomtest(len(tail), len(days), 0.05).pvalue > 0.001
    assert stats.ttest_1samp(-tail["return"] / tail["es"], 1).pvalue > 0.001


@pytest.mark.parametrize(
    ("process", "model", "params"),
    [
        ("gcc", "tcav", [0.317, 0.95, 0.0476, 0.0793, 0.75, 0.238]),  # the paper's Table 1
        ("em", "ig", [0.3 * 2.7055, 0.9, 0.05 * 2.7055]),
        (
            "ylj-threshold",
            "tig",
            np.array([0.2, 0.3, 0.25, 0.1, 0.4, 0.15]) * ([2.7055, 1, 2.7055] * 2),
        ),
    ],
)
def test_each_design_is_its_caviar_model(process, model, params):
    days = bv.simulate(process, 600, 0.05)
    var = plain.var_path(model, params, days["return"], 0.05)
    np.testing.assert_allclose(days["var"][300:], var[300:-1], rtol=0.002)


def test_bad_designs_are_refused():
    with pytest.raises(bv.InputError, match="a model needs params"):
        bv.simulate("sav")
    with pytest.raises(bv.InputError, match="explodes"):
        bv.simulate("sav", params=[0.1, 1.5, 0.2])
