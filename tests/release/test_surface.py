"""A program written against the release keeps working: the surface may grow, and nothing else."""

import warnings

import numpy as np
import pytest

import bayesvar as bv
from tests.release import runs, surface

RELEASED = runs.recorded("surface")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def kept(released, now):
    """What is left of `released`, in today's order."""
    return [each for each in now if each in released]


def test_names_and_members_stay():
    assert set(RELEASED["signatures"]) - set(surface.signatures()) == set()


@pytest.mark.parametrize("name", [name for name, old in RELEASED["signatures"].items() if old])
def test_arguments_keep_their_order_kind_and_default(name):
    released, now = RELEASED["signatures"][name], surface.signatures()[name]
    assert kept(released, now) == released
    positional = [each for each in released if each[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    added = [each for each in now if each not in released]
    assert [new for new, kind, default in added if default is None and kind not in VARIADIC] == []


def test_properties_stay_properties():
    now = surface.signatures()
    assert [name for name, old in RELEASED["signatures"].items() if old is None and now[name]] == []


def test_errors_and_warnings_are_caught_as_before():
    now = surface.exceptions()
    for name, bases in RELEASED["exceptions"].items():
        assert kept(bases, now[name]) == bases


def test_models_keep_their_coefficients_options_and_methods():
    models = surface.models()
    for name, released in RELEASED["models"].items():
        now = models[name]
        assert now["methods"][0] == released["methods"][0], name
        assert set(released["methods"]) <= set(now["methods"]), name
        assert set(released["options"]) <= set(now["options"]), name
        if released["coefficients"]:
            assert now["coefficients"] == released["coefficients"], name


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_keep_their_choices_and_default(command):
    flags = surface.flags(command)
    for flag, released in RELEASED["flags"][command].items():
        assert flags[flag].get("default") == released.get("default"), flag
        if "choices" in released and "choices" in flags[flag]:
            choices = released["choices"].split(", ")
            assert set(choices) <= set(flags[flag]["choices"].split(", ")), flag


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    y = runs.returns()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.BayesvarWarning)  # the samples are short
        fit = bv.load(runs.RELEASE / "fits" / "pinball.nc")
        run = bv.backtest({"a": y, "b": -y}, ["hs-100", "brw"], 0.05, 50, refit_every=50)
        study = bv.study(model="gpd", replications=2, days=400, alpha=0.05)
        return surface.tables(fit, run, study, runs.CSV, tmp_path_factory.mktemp("tables"))


@pytest.mark.parametrize("name", RELEASED["tables"])
def test_tables_keep_their_columns_in_order(tables, name):
    released = RELEASED["tables"][name]
    assert kept(released, tables[name]) == released


@pytest.mark.filterwarnings("ignore::bayesvar.BayesvarWarning")
def test_statuses_keep_their_names():
    y = runs.returns()
    assert bv.fit(y, "hs-100", 0.05).forecast().attrs["status"] == "ok"
    assert bv.fix(y, "qar", [-1, 0], 0.05).forecast().attrs["status"] == "nonpositive"
    assert runs.older_fit("volatility-posterior").forecast().attrs["status"] == "unconverged"
    halted = y.where(np.arange(len(y)) < 200, 0.0)
    run = bv.backtest(halted, "gpd", 0.05, test_days=200, window=150, refit_every=50)
    assert run.forecasts["status"].iloc[-1] == "failed"


def test_bad_input_exits_with_status_2():
    assert surface.command("forecast", runs.CSV, "--model", "unknown")[0] == 2
