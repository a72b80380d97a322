import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.forecasters.empirical.historical import Historical
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.studies.result import _describe
from bayesvar.studies.true_params import true_coefficients
from tests import plain

CHEAP = {"model": "hs", "days": 300, "alpha": 0.05}


@pytest.fixture(scope="module")
def found():
    return bv.study(replications=4, alpha=[0.05, 0.1], seed=3)


def test_a_replication_can_be_rebuilt_by_hand(found):
    row = found.results.iloc[6]
    days = bv.simulate("gcc", 2001, 0.1, row["data_seed"])
    fit = bv.fit(days["return"][:-1], "tcav", 0.1, seed=row["fit_seed"])
    forecast, errors = fit.forecast(), (fit.var - days["var"][:-1]).abs()
    np.testing.assert_array_equal(row[forecast.index].astype(float), forecast)
    assert (row["true_var"], row["return"]) == (days["var"][2000], days["return"][2000])
    assert list(row[["loss", "path_mae", "path_medae", "path_rmse"]]) == pytest.approx(
        [fit.loss, errors.mean(), errors.median(), (errors**2).mean() ** 0.5]
    )
    own = found.coefficients.query("alpha == 0.1 and replication == 2").set_index("parameter")
    pd.testing.assert_frame_equal(own[["estimate", "se", "low", "high"]], fit.summary())


def test_the_summary_follows_from_the_replications(found):
    summary = found.summary().query("alpha == 0.05").set_index("quantity")
    own = found.coefficients.query("alpha == 0.05 and parameter == 'slope_up'")
    error = own["estimate"] - own["true"]
    assert summary.loc["slope_up", "true"] == pytest.approx(0.238, abs=5e-4)  # the paper's Table 1
    assert list(summary.loc["slope_up", ["bias", "bias_mcse", "sd", "median"]]) == pytest.approx(
        [error.mean(), error.sem(), error.std(), own["estimate"].median()]
    )
    fits = found.results.query("alpha == 0.05")
    covered = fits["true_var"].between(fits["var_low"], fits["var_high"])
    assert summary.loc["var", "coverage"] == covered.mean()
    assert summary.loc["var", "sd"] == pytest.approx((fits["var"] - fits["true_var"]).std())
    assert summary.loc["path_mae", "mean_mcse"] == pytest.approx(fits["path_mae"].sem())


def test_monte_carlo_errors_are_the_spread_between_studies():
    estimates = np.random.default_rng(0).laplace(0.3, size=(1000, 400))
    studies = pd.DataFrame(_describe(each, 0.0, each - 2, each + 2) for each in estimates)
    for name in ("mean", "bias", "sd", "rmse", "coverage"):
        # A spread over 1,000 studies is known to 2.2%.
        assert studies[f"{name}_mcse"].mean() == pytest.approx(studies[name].std(), rel=0.08)


def test_a_replication_depends_on_its_number_and_the_seed_alone():
    methods = {"other": {"days": 100}, "empirical": {}}
    many = bv.study(methods=methods, replications=8, **CHEAP | {"alpha": [0.1, 0.05]}).results
    few = bv.study(replications=3, **CHEAP).results
    same = many.query("method == 'empirical' and alpha == 0.05").reset_index(drop=True)
    pd.testing.assert_frame_equal(same[:3], few, check_exact=True)
    assert many["return"].nunique() == 8
    assert (
        not bv.study(replications=3, seed=1, **CHEAP).results["return"].isin(many["return"]).any()
    )


@pytest.mark.parametrize(
    ("process", "model", "df"),
    [("gcc", "tcav", None), ("em", "ig", 5), ("em", "tig", None), ("ylj-threshold", "tig", None)],
)
def test_the_true_coefficients_give_the_true_var(process, model, df):
    forecaster, days = get_forecaster(model), bv.simulate(process, 900, 0.025, df=df)
    truth = true_coefficients(process, df, None, forecaster, 0.025)
    params = [truth[name] for name in forecaster.parameter_names()]
    var = plain.var_path(model, params, days["return"], 0.025)
    np.testing.assert_allclose(days["var"][600:], var[600:-1], rtol=1e-8)


def test_a_model_with_params_is_its_own_truth_and_no_others():
    params = {"intercept": 0.1, "persistence": 0.85, "slope_up": 0.05, "slope_down": 0.3}
    methods = {"right": {}, "wrong": {"model": "tcav"}}
    table = bv.study("as", "as", methods, 1, alpha=0.05, params=params).coefficients
    assert table.query("method == 'right'").set_index("parameter")["true"].to_dict() == params
    assert table.query("method == 'wrong'")["true"].isna().all()


def test_flagged_and_failed_fits_are_counted_and_shown(monkeypatch):
    sound, real = bv.study(replications=5, **CHEAP).results, Historical.fit

    def fit(self, sample, alpha, settings):
        if settings.seed == sound["fit_seed"][1]:
            raise ZeroDivisionError("at the second")
        estimate = real(self, sample, alpha, settings)
        estimate.problems = ["It is stuck."] * (settings.seed == int(sound["fit_seed"][3]))
        return estimate

    monkeypatch.setattr(Historical, "fit", fit)
    with pytest.warns(bv.ConvergenceWarning, match="1 failed, 1 unconverged"):
        found = bv.study(replications=5, **CHEAP)
    assert list(found.results["status"]) == ["ok", "failed", "ok", "unconverged", "ok"]
    assert "ZeroDivisionError: at the second" in found.results["problem"][1]
    for flagged, kept in ((True, [0, 2, 3, 4]), (False, [0, 2, 4])):
        row = found.summary(flagged=flagged).set_index("quantity").loc["var"]
        assert list(row[["used", "flagged", "failed"]]) == [len(kept), 1, 1]
        assert row["mean"] == pytest.approx(sound["var"][kept].mean())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"process": "sav"}, "needs params"),
        ({"model": "tcavx"}, "exogenous"),
        ({"methods": "smcc"}, "Did you mean 'smc'"),
        ({"methods": {"mine": "smc"}}, "maps each label"),
        ({"methods": {"mine": {"seed": 1}}}, "seed is no option"),
        ({"methods": "smc", "method": "nuts"}, "leave method= out"),
        ({"replications": 0}, "replications"),
        ({"drawz": 100}, "drawz"),
        ({"executor": 2}, "executor must be"),
        ({"model": "hs", "days": 100, "replications": 3}, "reads the last 250"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(bv.InputError, match=words):
        bv.study(**arguments)


def test_the_manuals_examples_run(capsys):
    page, names = (
        (Path(__file__).parents[2] / "docs" / "studies.md").read_text(encoding="utf-8"),
        {},
    )
    for block in re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        exec(block, names)
    assert "path_mae" in capsys.readouterr().out
