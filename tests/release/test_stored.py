"""What the release stored opens with its numbers, and goes on."""

import hashlib
import json
import shutil
import warnings

import numpy as np
import pytest

import bayesvar as bv
from tests.release import runs
from tests.release.runs import RELEASE, STORED_DAYS

FITS = runs.recorded("fits")
SAMPLERS = ("smc", "metropolis", "nuts")
# These compile a sampler or a search that no other test here needs.
SLOW = (
    "optimum",
    "extreme",
    "nuts",
    "chains",
    "shortfall",
    "volatility-posterior",
    "evolution",
    "two-stage",
    "filtered",
)
MIXED = "versions are mixed"

# Some fits have few draws, to keep their files small.
pytestmark = pytest.mark.filterwarnings("ignore::bayesvar.ConvergenceWarning")


def load(name):
    path = RELEASE / "fits" / f"{name}.nc"
    return bv.load(path) if path.exists() else runs.older_fit(name)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_with_its_numbers(name):
    fit, stored = load(name), FITS[name]
    assert [fit.model, fit.method, fit.alpha, fit.position, fit.converged] == stored["is"]
    assert list(fit.params.items()) == list(stored["params"].items())
    for coefficient, draws in stored["draws"].items():
        assert fit.posterior[coefficient].values[:, -1].tolist() == draws
    assert set(stored["diagnostics"]) <= set(fit.diagnostics)
    forecast = fit.forecast()  # computed anew, in single precision
    assert forecast[list(stored["forecast"])].to_dict() == pytest.approx(
        stored["forecast"], rel=1e-5
    )
    assert forecast.attrs["status"] == stored["status"]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in FITS]
)
def test_a_fit_goes_on(name):
    fit, stored = load(name), FITS[name]
    later = fit.update([-1.5])
    assert later.returns.tolist() == [*fit.returns, -1.5]
    tolerance = 0.05 if fit.method in SAMPLERS else 0.01
    assert later.forecast()["var"] == pytest.approx(stored["updated"], rel=tolerance)
    assert set(stored["updated diagnostics"]) <= set(later.diagnostics)


def test_a_new_smc_fit_has_the_released_diagnostics():
    fit = bv.fit(runs.returns()[:STORED_DAYS], "sav", 0.05, chains=2)
    assert set(FITS["smc"]["diagnostics"]) <= set(fit.diagnostics)


@pytest.mark.parametrize(("day", "new", "tolerance"), [("stored", 0, 1e-5), ("next", 1, 0.03)])
def test_a_morning_state_goes_on_without_a_refit(tmp_path, day, new, tolerance):
    rows, messages = runs.morning(shutil.copy(RELEASE / "state.nc", tmp_path), STORED_DAYS + new)
    assert "fitting" not in messages.lower()
    for row, stored in zip(rows, runs.recorded("state")[day], strict=True):
        for key in ("date", "series", "model", "status"):
            assert row[key] == stored[key]
        assert row["var"] == pytest.approx(stored["var"], rel=tolerance)


def resume(kind, folder):
    """The finished run's table, and the warnings on the way."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bv.BayesvarWarning)
        table = (
            runs.backtest(folder).forecasts if kind == "backtest" else runs.study(folder).results
        )
    ours = [str(one.message) for one in caught if issubclass(one.category, bv.BayesvarWarning)]
    return table, ours


def unbroken(kind):
    """The table of the run that was never stopped, and which of its rows the folder lacks."""
    table = runs.read_exactly(RELEASE / f"{kind}.csv").drop(columns="problem", errors="ignore")
    if kind == "backtest":
        return table, table.eval("series == 'b' and model == 'hs-100'")
    return table, table.eval("method == 'history' and replication == 1")


@pytest.mark.parametrize("kind", ["backtest", "study"])
def test_a_run_folder_keeps_its_work_and_computes_the_rest(tmp_path, kind):
    folder = shutil.copytree(RELEASE / kind, tmp_path / kind)
    before = runs.pieces(folder)
    table, messages = resume(kind, folder)
    expected, lacking = unbroken(kind)
    for column in expected.select_dtypes("number"):
        np.testing.assert_array_equal(table[column][~lacking], expected[column][~lacking], column)
        np.testing.assert_allclose(table[column][lacking], expected[column][lacking], rtol=1e-5)
    assert table["status"].tolist() == expected["status"].tolist()
    after = runs.pieces(folder)
    assert {path: after.get(path) for path in before} == before
    assert sum(len(after[path]["results"]) for path in after if path not in before) == 1
    assert any(MIXED in message for message in messages) == (bv.__version__ != RELEASE.name)


def as_written_by(version, folder):
    """Give a folder another version, and twice the VaR, which no new computation would give."""
    manifest = json.loads((folder / "run.json").read_text(encoding="utf-8")) | {"bayesvar": version}
    (folder / "run.json").write_text(json.dumps(manifest))
    # In format 1 every piece carries this digest of its run, the version included.
    text = json.dumps([manifest["kind"], manifest["identity"], version], sort_keys=True)
    digest = hashlib.sha256(text.encode() + b"\0").hexdigest()[:16]
    for path, piece in runs.pieces(folder).items():
        for result in piece["results"].values():
            key = "figures" if "figures" in result else "var"
            result[key] = (2 * np.array(result[key])).tolist()
        runs.write_piece(path, piece | {"run": digest})


@pytest.mark.parametrize("kind", ["backtest", "study"])
def test_a_run_folder_of_another_version_goes_on_with_a_warning(tmp_path, kind):
    folder = shutil.copytree(RELEASE / kind, tmp_path / kind)
    as_written_by("0.0.9", folder)
    expected, lacking = unbroken(kind)
    for _ in range(2):  # the second time, the folder holds the work of both versions
        table, messages = resume(kind, folder)
        np.testing.assert_array_equal(table["var"][~lacking], 2 * expected["var"][~lacking])
        np.testing.assert_allclose(table["var"][lacking], expected["var"][lacking], rtol=1e-5)
        assert any(MIXED in message for message in messages)
        assert not any("damaged" in message for message in messages)
