"""Studies of a user's own process, and of several sample sizes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvar as bv
from tests.execution.test_executors import Backwards

CHEAP = {"model": "hs", "alpha": 0.05, "replications": 3}


def independent(rng, days, alpha):
    return pd.DataFrame({"return": rng.standard_normal(days), "var": -stats.norm.ppf(alpha)})


def led(rng, days, alpha):
    """Volatility that follows the size of yesterday's exog, and not its own past."""
    exog, quantile = np.abs(rng.standard_normal(days)), -stats.norm.ppf(alpha)
    sd = 0.5 + np.append(1, exog[:-1])
    table = pd.DataFrame({"return": sd * rng.standard_normal(days), "var": sd * quantile})
    table.attrs["params"] = {"intercept": 0.5 * quantile, "exog_1": quantile}
    return table.assign(exog=exog)


def test_exog_enters_the_next_days_var_and_the_truth_follows_the_level():
    methods = {"with": {"model": "sav(regressors=1)"}, "without": {"model": "hs"}}
    found = bv.study(led, methods=methods, replications=4, alpha=[0.05, 0.1])
    rows = found.summary().query("quantity == 'exog_1'")
    assert rows["true"].tolist() == pytest.approx([1.645, 1.282], abs=1e-3)
    assert (rows["bias"].abs() < 0.25).all()
    errors = found.results.groupby("method")["path_mae"].mean()
    assert errors["with"] < errors["without"] / 3


def test_each_sample_size_is_the_study_of_that_size_alone():
    both = bv.study(independent, days=[300, 600], **CHEAP)
    alone = bv.study(independent, days=600, **CHEAP)
    for tables in ((both.results, alone.results), (both.summary(), alone.summary())):
        part = tables[0].query("days == 600").drop(columns="days").reset_index(drop=True)
        pd.testing.assert_frame_equal(part, tables[1])
    assert both.results["true_es"].isna().all()


def test_a_local_function_runs_on_workers_and_resumes_only_as_itself(tmp_path):
    calls = []

    def process(rng, days, alpha, scale=1):
        calls.append(days)
        return scale * independent(rng, days, alpha)

    options = CHEAP | {"days": [300, 400], "replications": 10, "out": tmp_path}
    first = bv.study(process, executor=Backwards(), **options)
    calls.clear()
    pd.testing.assert_frame_equal(bv.study(process, **options).results, first.results)
    assert len(calls) < 10  # its checks alone
    with pytest.raises(bv.InputError, match="holds a different run: process"):
        bv.study(lambda *given: process(*given, scale=2), **options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.to_numpy(), r"ndarray of shape \(301, 2\)"),
        (lambda table: table[:-1], "asked for 301 days.* 300 rows"),
        (lambda table: table.rename(columns={"var": "VaR"}), "columns are 'return', 'VaR'"),
        (lambda table: table.assign(var=-1.6), "positive losses"),
        (lambda table: table.shift(), "row 0 has nan"),
        (lambda table: table * np.random.default_rng().uniform(1, 2), "from its argument rng"),
    ],
)
def test_a_faulty_process_is_refused(change, words):
    with pytest.raises(bv.InputError, match=words):
        bv.study(lambda *given: change(independent(*given)), days=300, **CHEAP)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "tcavx"}, "needs 1 exogenous series"),
        ({"model": "sav", "params": {"beta": 0.9}}, "true coefficients are 'beta'"),
        ({"model": "sav", "params": [0.1, 0.9]}, "takes 3"),
        ({"df": 5}, "would ignore it"),
        ({"days": []}, "days is empty"),
    ],
)
def test_options_that_do_not_suit_the_process_are_refused(options, words):
    with pytest.raises(bv.InputError, match=words):
        bv.study(independent, **options)
