import numpy as np
import pandas as pd
import pytest

import bayesvar as bv

AMOUNTS = {"a": 6e5, "b": -3e5}


def risk(markets, **options):
    return bv.risk(markets, positions=AMOUNTS, model="hs", test_days=0, **options)


def test_a_shock_moves_the_rest_by_their_betas(markets):
    """The covariance is that of the fixture's factor. `c` is given, and not held."""
    book, loadings = risk(markets), np.array([1, 1.5, 0.8])
    covariance = np.outer(loadings, loadings) + 0.25 * np.eye(3)
    table = book.shock({"c": -0.1})
    np.testing.assert_allclose(table["move"], -0.1 * covariance[2, :2] / covariance[2, 2], rtol=0.1)
    np.testing.assert_allclose(table["loss"], -table["move"] * pd.Series(AMOUNTS))
    both = book.shock({"a": -0.1, "c": 0.05})
    slopes = np.linalg.solve(covariance[::2, ::2], covariance[::2, 1])
    assert list(both["move"]) == pytest.approx([-0.1, slopes @ [-0.1, 0.05]], abs=0.01)
    assert list(both["estimated"]) == [False, True]


def test_a_replay_compounds_real_returns_and_marks_estimated_ones(markets):
    start, end = "2020-03-02", "2020-06-30"
    true = pd.Series({name: np.expm1(markets[name][start:end].sum() / 100) for name in AMOUNTS})
    halted = markets["b"].cumsum().drop(markets["b"]["2020-04":"2020-04"].index).diff().dropna()
    for b in (markets["b"], halted):
        table = risk(markets | {"b": b}).replay(start, end)
        np.testing.assert_allclose(table["loss"], -true * pd.Series(AMOUNTS))
        assert not table["estimated"].any()
    young = markets | {"b": markets["b"].iloc[-300:]}
    table = risk(young).replay(start, end)
    assert list(table["estimated"]) == [False, True]
    assert np.log1p(table["move"]["b"]) == pytest.approx(1.2 * np.log1p(true["a"]), abs=0.03)
    pd.testing.assert_frame_equal(table, risk(young, seed=5).replay(start, end))


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("shock", [{"a": -10}], "simple return from -1"),
        ("shock", [{"x": -0.1}], "No series matches"),
        ("replay", ["2008-09-01", "2008-10-01"], "Its data run from 2020-01-01"),
        ("replay", ["2019-06-01", "2020-06-01"], "no returns for all of"),
        ("replay", ["2021-02-01", "2021-01-01"], "before it starts"),
        ("replay", ["last spring", "2021-01-01"], "takes days such as"),
        ("replay", ["01/03/2021", "10/03/2021"], "day or its month first"),
        ("what_if", [{"a": -6e5, "b": 3e5}], "close every position"),
        ("by", ["desk"], "a file or a DataFrame"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(markets, method, arguments, words):
    with pytest.raises(bv.InputError, match=words):
        getattr(risk(markets), method)(*arguments)


def test_a_replay_takes_a_year_or_a_month_whole(markets):
    book = risk(markets)
    for short, full in [
        (("2021", "2022"), ("2021-01-01", "2022-12-31")),
        (("2021-03", "Mar 2021"), ("2021-03-01", "2021-03-31")),
        (("15/03/2021", "03/19/2021"), ("2021-03-15", "2021-03-19")),
    ]:
        pd.testing.assert_frame_equal(book.replay(*short), book.replay(*full))
