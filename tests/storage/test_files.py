import errno
import json
import os
from pathlib import Path

import h5netcdf
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro import distributions

import bayesvar as bv
from bayesvar.storage import netcdf
from bayesvar.storage.records import FAMILIES, restored_prior, saved_prior
from tests.storage.same import assert_round_trip, assert_same

FORMAT_1 = Path(__file__).parent / "format-1"
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text(encoding="utf-8"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


@pytest.mark.versions
@pytest.mark.filterwarnings("ignore:The gjr-gpd fit cannot be trusted")
@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_format_1_still_forecast_and_update(name):
    fit = bv.load(FORMAT_1 / ("smc.nc" if name == "smc" else "others.nc"), series=name)
    assert fit.converged == (name != "volatility-posterior")  # that one has too few particles
    expected = dict(EXPECTED[name])
    if updated := expected.pop("updated", None):
        later = fit.update([-1.5], [0.5] if name == "exog" else None)
        assert later.forecast()["var"] == pytest.approx(updated, rel=1e-3)
    found = {**fit.forecast(), "loss": fit.loss}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-5)


@pytest.mark.versions
def test_arviz_opens_the_posterior(path):
    import arviz as az

    fit = bv.load(FORMAT_1 / "smc.nc")
    fit.save(path)
    for file in (path, FORMAT_1 / "smc.nc"):
        posterior = az.from_netcdf(str(file)).posterior
        for name, draws in fit.posterior.items():
            assert posterior[name].dims == ("chain", "draw")
            np.testing.assert_array_equal(posterior[name], draws)


@pytest.mark.parametrize(
    ("model", "method"), [("as", "smc"), ("as", "pinball"), ("egarch-t", "smc"), ("gjr-t", "mle")]
)
def test_methods_and_given_coefficients_go_on_exactly(returns, path, model, method):
    fit = bv.fit(returns[:990], model, 0.05, method, position="short")
    assert_round_trip(fit, path, returns[990:])
    assert_round_trip(bv.fix(returns[:990], model, fit.params, 0.05), path, returns[990:])


INDEXES = {
    "undated": lambda days: pd.RangeIndex(5, 5 + len(days)),
    "numbered": lambda days: pd.Index(np.arange(len(days)) * 2, name=7),
    "labelled": lambda days: pd.MultiIndex.from_product([["a"], range(len(days))], names=[*"xy"]),
    "weekly": lambda days: pd.date_range("2000", periods=len(days), freq="W-FRI", unit="s"),
    "periods": lambda days: pd.period_range("1950", periods=len(days), freq="M"),
    "zoned": lambda days: (days + pd.Timedelta(hours=16)).tz_localize("America/New_York"),
    "offset": lambda days: days.tz_localize("+09:00"),
    "holidays": lambda days: pd.bdate_range(
        "2000", periods=len(days), freq="C", holidays=["2000-01-05"]
    ),
}


@pytest.mark.versions
@pytest.mark.parametrize("kind", INDEXES)
def test_any_index_name_and_attrs_come_back(returns, path, kind):
    y = returns[:300].set_axis(INDEXES[kind](returns.index[:300])).rename(("Close", "日経"))
    y.attrs = {"note": "é", "$array": [1, None], "desk": {"limit": 2.5}}
    fit = bv.fit(y[:298], "hs", 0.05)
    if kind == "holidays":  # the dates come back, without the calendar that made them
        fit.save(path)
        assert bv.load(path).returns.index.equals(fit.returns.index)
    else:
        assert_round_trip(fit, path, y[298:] if kind != "labelled" else y[298:].to_numpy())


def test_exogenous_series_come_back(returns, path):
    x = bv.example("nasdaq").reindex(returns.index)
    fit = bv.fix(returns[:990], "as(regressors=1)", [0.1, 0.9, 0, 0.2, 0.01], exog=x[:990])
    assert_round_trip(fit, path, returns[990:], x[990:])


def test_a_flagged_fit_stays_flagged(returns, path):
    with pytest.warns(bv.ConvergenceWarning):
        bv.fix(returns, "as", [0.1, 1.5, 0.1, 0.1]).save(path)
    with pytest.warns(bv.ConvergenceWarning, match="exploding"):
        assert not bv.load(path).converged


def own_model(power=1.0, sd=0.3, limit=1.0):
    return bv.define_model(
        "mine",
        lambda b, var, ret: b.persistence * var + power * b.slope * jnp.abs(ret),
        {"persistence": (0.85, sd), "slope": (0.2, 0.5)},
        stable=lambda b: jnp.abs(b.persistence) < limit,
    )


def test_your_own_model_must_be_given_again_and_be_the_same(returns, path):
    fit = bv.fix(returns, own_model(), [0.9, 0.2])
    fit.save(path)
    assert_same(bv.load(path, model=own_model()), fit)
    with pytest.raises(bv.InputError, match=r"load\(path, model="):
        bv.load(path)
    for other in (own_model(power=1.01), own_model(sd=0.4), own_model(limit=2)):
        with pytest.raises(bv.InputError, match="not the mine"):
            bv.load(path, model=other)


@pytest.mark.parametrize("family", ["Beta", "HalfNormal", "Uniform"])
def test_common_priors_are_held_as_data(family, path):
    law = getattr(distributions, family)(*[0.5, jnp.float32(3)][: len(FAMILIES[family])])
    netcdf.write(path, [saved_prior({"slope": law})])
    (again,) = restored_prior(netcdf.read(path)[0], None).values()
    assert (type(again), again.log_prob(0.7)) == (type(law), law.log_prob(0.7))


def test_other_priors_must_be_given_again_and_be_the_same():
    law = distributions.Logistic(0.0, 1.0)
    saved = saved_prior({"slope": law})
    assert restored_prior(saved, {"slope": law}) == {"slope": law}
    with pytest.raises(bv.InputError, match=r"Logistic.*prior="):
        restored_prior(saved, None)
    for other in ({"slope": distributions.Logistic(0.0, 1.1)}, {"intercept": law}, "flat"):
        with pytest.raises(bv.InputError, match="not the one"):
            restored_prior(saved, other)


def test_damage_anywhere_is_found(path):
    whole = (FORMAT_1 / "smc.nc").read_bytes()
    places = [*range(0, len(whole), len(whole) // 50), len(whole) - 70, len(whole) - 1]
    for at in places:
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(content)
            with pytest.raises(bv.InputError, match="is damaged"):
                bv.load(path)


def test_missing_foreign_and_newer_files_are_refused(returns, path, monkeypatch):
    with pytest.raises(bv.InputError, match="No such file"):
        bv.load(path)
    with h5netcdf.File(path, "w") as file:
        file.create_group("posterior")
    with pytest.raises(bv.InputError, match="not a file that bayesvar saved"):
        bv.load(path)
    with monkeypatch.context() as later:
        later.setattr(netcdf, "FORMAT", netcdf.FORMAT + 1)
        bv.fit(returns, "hs").save(path)
    with pytest.raises(bv.InputError, match=rf"format {netcdf.FORMAT + 1}.*Upgrade"):
        bv.load(path)


def test_a_failed_save_leaves_the_old_file(returns, path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    bv.fit(returns, "hs").save(path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bv.InputError, match="No space left"):
        bv.fit(returns, "brw").save(path)
    assert bv.load(path).model == "hs"
    assert list(path.parent.iterdir()) == [path]


def test_saving_again_keeps_a_files_links_and_permissions(returns, path):
    path.touch(0o600)
    (link := path.with_name("latest.nc")).symlink_to(path)
    bv.fit(returns, "hs").save(link)
    assert (bv.load(path).model, path.stat().st_mode & 0o777) == ("hs", 0o600)


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "saved-formats.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(page.split("```python\n")[1].split("```")[0], {})
    assert "var_low" in capsys.readouterr().out
