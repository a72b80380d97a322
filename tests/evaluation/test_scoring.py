import json
import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.errors import DataWarning, UndefinedTestWarning
from bayesvar.evaluation import evaluate, score
from bayesvar.evaluation.scoring import SCORE_COLUMNS

ES_FIGURES = ["fz0", "mf", "mf_p", "z1", "z2", "z1_p", "z2_p", "nz", "nz_p"]


def test_the_leading_figures_agree_with_a_loop(garch):
    returns, var, _ = garch(500, 0.05).dated()
    errors = [y + v for y, v in zip(returns, var, strict=True)]
    hits = sum(error < 0 for error in errors)
    loss = sum(0.05 * error if error >= 0 else -0.95 * error for error in errors)
    figures = evaluate(returns, var, 0.05)
    assert (
        " ".join(figures.index[:13])
        == "days hits ratio loss uc uc_p ind ind_p cc cc_p dq dq_p zone"
    )
    assert figures[["days", "hits", "ratio", "loss", "mean_loss", "mean_var"]].tolist() == (
        pytest.approx([500, hits, hits / 25, loss, loss / 500, sum(var) / 500])
    )
    assert figures[ES_FIGURES].isna().all()
    assert (figures.index[-1], figures["notes"]) == ("notes", "")


def test_a_loss_equal_to_var_is_not_a_hit():
    assert score(np.array([-1.0, -1.0001, 1.5]), np.ones(3), 0.05)["hits"] == 1


def test_a_short_position_is_the_mirror_image(garch):
    returns, var, es = garch(500, 0.05).dated()
    short = evaluate(returns, var, 0.05, es, position="short")
    assert short["hits"] == (returns > var).sum()
    assert short.equals(evaluate(-returns, var, 0.05, es))


@pytest.mark.parametrize("factor", [0.01, 1e9])
def test_units_change_only_the_figures_that_have_units(garch, factor):
    returns, var, es = garch(800, 0.01).dated()
    expected = evaluate(returns, var, 0.01, es)
    expected[["loss", "mean_loss", "mean_var", "mean_capital"]] *= factor
    expected["fz0"] += np.log(factor)
    scaled = evaluate(factor * returns, factor * var, 0.01, factor * es)
    assert scaled.to_dict() == pytest.approx(expected.to_dict(), nan_ok=True)


def test_the_seed_moves_only_simulated_p_values(garch):
    returns, var, es = garch(500, 0.05).dated()
    first, again, other = (evaluate(returns, var, 0.05, es, seed=s).dropna() for s in (0, 0, 1))
    assert first.equals(again)
    simulated = {"dq_p_mc", "duration_p_mc", "mf_p", "z1_p", "z2_p", "nz_p"}
    assert set() < set(first.index[first != other]) <= simulated


def test_failed_days_are_left_out_of_the_tests(garch):
    returns, var, es = garch(500, 0.05).dated()
    failed = np.arange(500) % 10 == 0
    with pytest.warns(DataWarning, match="missing on 50 days") as caught:
        figures = evaluate(returns, var.mask(failed), 0.05, es)
    assert len(caught) == 1
    assert (figures["days"], figures["missing"]) == (450, 50)
    kept = evaluate(returns[~failed], var[~failed], 0.05, es[~failed])
    others = ["missing", "zone", "zone_hits", "zone_all"]
    assert figures.drop(others).equals(kept.drop(others))


def test_undefined_tests_give_nan_a_note_and_one_warning(with_hits):
    with pytest.warns(UndefinedTestWarning, match="there are no hits") as caught:
        figures = evaluate(*with_hits(250, []), 0.01)
    assert [warning.filename for warning in caught] == [__file__]
    assert figures["notes"] == "ind, cc, dq, duration undefined: there are no hits."
    assert figures[["ind", "ind_p", "cc", "cc_p", "dq", "dq_p", "duration"]].isna().all()
    assert figures["uc"] == pytest.approx(5.0252, abs=1e-4)


def test_no_var_at_all_is_scored_as_nothing():
    figures = score(np.zeros(5), np.full(5, np.nan), 0.01)
    assert tuple(figures) == SCORE_COLUMNS
    assert pd.Series(figures).dropna().to_dict() == {
        "days": 0,
        "hits": 0,
        "missing": 5,
        "es_days": 0,
        "notes": "All tests undefined: no day has a VaR.",
    }


@pytest.mark.parametrize("horizon", [1, 5])
def test_odd_sequences_give_plain_figures_and_explain_each_nan(horizon):
    rng = np.random.default_rng(0)
    for days, rate, alpha in product([1, 2, 3, 11, 40], [0, 0.1, 0.5, 0.9, 1], [1e-6, 0.49]):
        var = rng.lognormal(size=days).astype(np.float32)
        returns = np.where(rng.random(days) < rate, -var - rng.random(days), 0)
        figures = score(returns, var, alpha, 1.3 * var, horizon=horizon)
        assert tuple(json.loads(json.dumps(figures))) == SCORE_COLUMNS
        assert all(0 <= figures[n] <= 1 for n in figures if "_p" in n and not np.isnan(figures[n]))
        named = re.findall(r"\w+", " ".join(re.findall(r"([\w, ]+) undefined", figures["notes"])))
        tests = ("uc", "ind", "cc", "dq", "duration", "fz0", "mf", "z1", "z2", "nz")
        assert {name for name in tests if not np.isfinite(figures[name])} == set(named)


def test_evaluating_loads_no_heavy_library():
    code = (
        "import sys, bayesvar; bayesvar.evaluate([0, -2, 0, -2, 1] * 9, 1, 0.3);"
        "print(*{'jax', 'arch', 'scipy.stats', 'scipy.optimize'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.fixture(scope="module")
def manual():
    return (Path(__file__).parents[2] / "docs" / "evaluation.md").read_text(encoding="utf-8")


def test_the_manual_names_every_figure(manual):
    assert [name for name in SCORE_COLUMNS if f"`{name}`" not in manual] == []


def test_the_manuals_examples_run(manual):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, flags=re.DOTALL)), names)
    assert names["scores"].equals(bv.evaluate(names["y"], names["var"], 0.01, names["es"]))
