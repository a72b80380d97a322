"""A program written against a release keeps working: the surface may grow, and nothing else."""

import functools
import warnings

import numpy as np
import pytest

import bayesvar as bv
from tests.release import runs, runs_0_2, surface

RELEASES = {
    "0.1.0": runs.recorded("surface") | runs.recorded("calls"),
    "0.2.0": runs.recorded("surface", runs_0_2.RELEASE),
}
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
today = functools.cache(surface.calls)


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


def each_of(*parts):
    """Run a test on each thing that a release recorded, with the `part` and `name` it has there."""
    cases = [
        pytest.param(part, name, released, id=f"{version}-{name}")
        for version, recorded in RELEASES.items()
        for part in parts
        for name, released in recorded[part].items()
        if released
    ]
    return pytest.mark.parametrize(("part", "name", "released"), cases)


def kept(released, now):
    """What is left of `released`, in today's order."""
    return [each for each in now if each in released]


def test_names_and_members_stay(release):
    assert set(release["signatures"]) - set(today()["signatures"]) == set()


@each_of("signatures", "constructors", "positionals")
def test_arguments_keep_their_order_kind_and_default(part, name, released):
    now = today()[part][name]
    assert kept(released, now) == released
    positional = [each for each in released if "POSITIONAL" in each[1]]
    assert now[: len(positional)] == positional
    added = [each for each in now if each not in released]
    assert [new for new, kind, default in added if default is None and kind not in VARIADIC] == []


def test_properties_stay_properties(release):
    now = today()["signatures"]
    assert [name for name, old in release["signatures"].items() if old is None and now[name]] == []


def test_errors_and_warnings_are_caught_as_before(release):
    for name, bases in release["exceptions"].items():
        assert kept(bases, today()["exceptions"][name]) == bases


def test_models_keep_their_coefficients_options_and_methods(release):
    for name, released in release["models"].items():
        now = today()["models"][name]
        assert now["methods"][0] == released["methods"][0], name
        assert set(released["methods"]) <= set(now["methods"]), name
        assert set(released["options"]) <= set(now["options"]), name
        if released["coefficients"]:
            assert now["coefficients"] == released["coefficients"], name


@each_of("flags")
def test_flags_keep_their_choices_and_default(part, name, released):
    flags = today()[part][name]
    for flag, notes in released.items():
        assert flags[flag].get("default") == notes.get("default"), flag
        if "choices" in notes and "choices" in flags[flag]:
            choices = notes["choices"].split(", ")
            assert set(choices) <= set(flags[flag]["choices"].split(", ")), flag


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.BayesvarWarning)  # the samples are short
        return runs_0_2.tables(tmp_path_factory.mktemp("tables"))


@each_of("tables")
def test_tables_keep_their_columns_in_order(tables, part, name, released):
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
