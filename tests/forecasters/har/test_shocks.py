"""The days after a very large move: a break is believed, and a bad tick is forgotten."""

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv


@pytest.fixture(scope="module")
def calm():
    return pd.Series(np.random.default_rng(0).standard_t(6, 800) / 20)


def var(y, *days, **inputs):
    later = pd.concat([y, pd.Series(days, dtype=float)], ignore_index=True)
    return bv.fit(later, "har", **inputs).forecast()["var"]


def test_the_end_of_a_peg_is_believed_with_a_warning_that_gives_the_cause(calm):
    with pytest.warns(bv.DataWarning, match=r"times the size.*bad tick"):
        after = var(calm, -15)
    assert 2 < after < 15
    assert var(calm, -15, 0.1) > 1


def test_a_tick_that_has_reverted_is_forgotten(calm):
    assert var(calm, -15, 15) < 4 * var(calm)
    assert var(calm, -15, 15, *calm[:40]) < 1.3 * var(calm, *calm[:40])


def test_a_range_bears_a_move_out_and_needs_no_warning(calm):
    variances = np.append(calm**2 + 0.002, [1, 1])
    confirmed, unconfirmed = (
        bv.fit(np.append(calm, [-1, 1]), "har", ranges=ranges).diagnostics["shock_factor"]
        for ranges in (variances, np.append(variances[:-2], [np.nan] * 2))
    )
    assert unconfirmed == 1 < 1.3 < confirmed
    assert var(calm, -1, ranges=variances[:-1]) > 3 * var(calm, ranges=variances[:-2])


@pytest.mark.filterwarnings("ignore::bayesvar.DataWarning")
def test_var_rises_smoothly_with_the_move_and_falls_smoothly_with_its_reversal(calm):
    falls = np.log([var(calm, -size) for size in np.geomspace(0.1, 10, 30)])
    assert 0 < np.diff(falls).min() <= np.diff(falls).max() < 0.25
    reversals = np.log([var(calm, -1, size) for size in np.linspace(0.7, 1, 16)])
    assert np.abs(np.diff(reversals)).max() < 0.15
    assert reversals[-1] < reversals[0] - 0.5
