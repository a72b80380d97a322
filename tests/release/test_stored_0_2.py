"""What release 0.2.0 stored opens with its numbers, and goes on."""

import json
import shutil
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from tests.release import runs, runs_0_2
from tests.release.runs import STORED_DAYS
from tests.release.runs_0_2 import RELEASE, figures, load

FITS, BOOK = (runs.recorded(name, RELEASE) for name in ("fits", "book"))
ROUNDING = 1e-5  # forecasts are computed anew, in single precision
MONTE_CARLO = 0.03

# The fits have few days and draws, to keep their files small.
pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesvar.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::bayesvar.FewHitsWarning"),
]


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_with_its_numbers(name):
    fit, stored = load(name), FITS[name]
    about = [type(fit).__name__, fit.model, fit.method, fit.alpha, fit.position, fit.converged]
    assert about == stored["is"]
    assert isinstance(fit, bv.Fit)
    assert list(fit.params.items()) == list(stored["params"].items())
    for coefficient, draws in stored["draws"].items():
        assert fit.posterior[coefficient].values[:, -1].tolist() == draws
    assert set(stored["diagnostics"]) <= set(fit.diagnostics)
    now = figures(fit)
    assert {key: now[key] for key in stored["forecast"]} == pytest.approx(
        stored["forecast"], rel=ROUNDING
    )
    assert fit.forecast().attrs["status"] == stored["status"]
    np.testing.assert_allclose(fit.var.to_numpy()[-50::10], stored["path"], rtol=ROUNDING)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_goes_on_and_is_saved_again(tmp_path, name):
    later = runs_0_2.updated(name, load(name))
    assert len(later.returns) == STORED_DAYS + 1
    # A joint model is fitted again, and its posterior is wide.
    tolerance = {"har-fixed": ROUNDING, "mvmq": 0.1, "covar": 0.1}.get(name, MONTE_CARLO)
    now = figures(later)
    for key, value in FITS[name]["updated"].items():
        if key.endswith("var"):
            assert now[key] == pytest.approx(value, rel=tolerance), key
    later.save(tmp_path / "fit.nc")
    given = {"model": runs_0_2.own_model()} if name == "own" else {}
    assert figures(bv.load(tmp_path / "fit.nc", **given)) == pytest.approx(now, rel=ROUNDING)


def test_har_at_the_same_coefficients_gives_the_same_forecast():
    stored, y = FITS["har-fixed"], runs_0_2.returns()["a"][:STORED_DAYS]
    fit = bv.fix(y, "har", list(stored["params"].values()), 0.05, ranges=runs_0_2.ranges()["a"])
    assert fit.forecast()["var"] == pytest.approx(stored["forecast"]["var"], rel=ROUNDING)


def test_a_learnt_prior_opens_with_its_numbers_and_is_used():
    prior, fields = bv.load_prior(RELEASE / "prior.json"), runs.recorded("prior-fields", RELEASE)
    assert json.loads(json.dumps({name: getattr(prior, name) for name in fields})) == fields
    y = runs_0_2.returns()["a"][:STORED_DAYS]
    fit = bv.fit(y, "har", 0.05, prior=prior, position="short", chains=2, draws=256)
    expected = FITS["har-prior"]["forecast"]["var"]
    assert fit.forecast()["var"] == pytest.approx(expected, rel=MONTE_CARLO)


@pytest.mark.parametrize("series", BOOK["fits"])
def test_each_fit_in_a_books_state_opens_with_its_numbers(series):
    fit = bv.load(RELEASE / "book.nc", series=series)
    assert figures(fit) == pytest.approx(BOOK["fits"][series], rel=ROUNDING)


ANOTHER_MODEL = 0.15  # about the width of a forecast's 90% interval


@pytest.mark.parametrize(
    ("day", "new", "tolerance"), [("stored", 0, ROUNDING), ("next", 1, MONTE_CARLO)]
)
def test_a_books_state_goes_on_without_a_refit(tmp_path, day, new, tolerance):
    rows, messages = runs_0_2.book(shutil.copy(RELEASE / "book.nc", tmp_path), STORED_DAYS + new)
    assert "fitting" not in messages.lower()
    for series, stored in BOOK[day].items():
        assert rows[series]["status"] == stored["status"]
        # The portfolio's figure is now built from the holdings' fits, and is no stored one.
        own = ANOTHER_MODEL if series == "portfolio" else tolerance
        assert rows[series]["var"] == pytest.approx(stored["var"], rel=own)


def test_the_files_are_read_as_the_release_read_them():
    markets, bars = runs_0_2.as_read()
    assert_allclose(runs_0_2.returns(), markets, 0, 1e-12)
    for name, own in runs_0_2.ranges().items():
        assert_allclose(own, bars[name], 0, 1e-12)


def test_a_run_folder_with_har_keeps_its_work_and_computes_the_rest(tmp_path):
    folder = shutil.copytree(RELEASE / "backtest", tmp_path / "backtest")
    before = runs.pieces(folder)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*versions are mixed")
        table = runs_0_2.backtest(folder).forecasts
    expected = runs.read_exactly(RELEASE / "backtest.csv")
    finished = expected["series"] == "a"
    for column in expected.select_dtypes("number"):
        np.testing.assert_array_equal(table[column][finished], expected[column][finished], column)
    np.testing.assert_allclose(table["var"], expected["var"], rtol=MONTE_CARLO)
    assert table["status"].tolist() == expected["status"].tolist()
    after = runs.pieces(folder)
    assert {path: after.get(path) for path in before} == before
    assert sum(len(after[path]["results"]) for path in after if path not in before) == 1
