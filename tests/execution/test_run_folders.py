import errno
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro import distributions

import bayesvar as bv
from bayesvar.backtesting.tasks import BacktestSpec
from bayesvar.execution import descriptions
from bayesvar.forecasters.base import Settings
from bayesvar.studies.replication import StudySpec

FORMAT_1 = Path(__file__).parent / "run-format-1"


def sawtooth(step):
    """Returns that no version of any library can change."""
    return pd.Series((np.arange(130) * step % 41 - 20) / 8, pd.bdate_range("2020", periods=130))


MARKETS = {"a": sawtooth(12), "b": sawtooth(17), "c": sawtooth(23)}


def backtest(out=None, y=MARKETS, **options):
    arguments = {"models": "hs-100", "alpha": [0.05, 0.1], "test_days": 5} | options
    return bv.backtest(y, out=out, **arguments)


def study(out=None, **options):
    return bv.study(model="hs-100", replications=3, days=120, alpha=0.05, out=out, **options)


def contents(folder):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in (folder, *folder.rglob("*"))
    }


def refused(folder, words, run=backtest, **options):
    before = contents(folder)
    with pytest.raises(bv.InputError, match=words):
        run(folder, **options)
    assert contents(folder) == before


@pytest.fixture
def calls(monkeypatch):
    """The tasks that have been run. `calls.before[n]` is called ahead of the nth, from 0."""

    class Calls(list):
        before: dict

    seen = Calls()
    seen.before = {}
    for work in (BacktestSpec, StudySpec):

        async def run(self, task, tick, real=work.run):
            seen.append(task)
            seen.before.pop(len(seen) - 1, lambda: None)()
            return await real(self, task, tick)

        monkeypatch.setattr(work, "run", run)
    monkeypatch.setattr("bayesvar.engine.threads.cores", lambda: 1)
    return seen


def raising(error):
    def call(*_):
        raise error

    return call


@pytest.mark.parametrize("run", [backtest, study])
def test_an_interrupted_run_ends_as_an_unbroken_one(tmp_path, calls, run):
    calls.before[2] = raising(KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "broken")
    resumed = run(tmp_path / "broken")
    assert len(calls) == 4
    unbroken = run(tmp_path / "whole")
    table = "forecasts" if run is backtest else "results"
    pd.testing.assert_frame_equal(*(getattr(r, table) for r in (resumed, run())), check_exact=True)
    assert repr(resumed) == repr(unbroken)
    tables = list((tmp_path / "whole").glob("*.csv"))
    assert len(tables) >= 2
    assert all(p.read_bytes() == (tmp_path / "broken" / p.name).read_bytes() for p in tables)


@pytest.mark.parametrize(("writes", "saved"), [(0, 0), (1, 0), (3, 2), (4, 3)])
def test_a_full_disk_stops_the_run_and_loses_nothing(tmp_path, monkeypatch, calls, writes, saved):
    left = [writes]

    def fsync(_):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*run the same again"):
            backtest(tmp_path)
    assert not list(tmp_path.rglob("*.partial")) + list(tmp_path.glob("*.csv"))
    calls.clear()
    resumed = backtest(tmp_path)
    assert len(calls) == 3 - saved
    assert resumed.forecasts.equals(backtest().forecasts)


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b[:99] + b"?!" + b[101:], bytes.lower]
)
def test_a_damaged_piece_is_computed_again(tmp_path, calls, damage):
    whole = backtest(tmp_path)
    piece = next((tmp_path / "finished").iterdir())
    piece.write_bytes(damage(piece.read_bytes()))
    (litter := tmp_path / "finished" / ".half.json.gz.1234.partial").touch()
    with pytest.warns(bv.DataWarning, match="damaged"):
        assert backtest(tmp_path).forecasts.equals(whole.forecasts)
    backtest(tmp_path)
    assert len(calls) == 4
    assert not litter.exists()


def test_a_job_that_fails_spares_the_others_and_is_tried_again(tmp_path, calls):
    calls.before[1] = raising(MemoryError("none left"))
    with pytest.warns(bv.DataWarning, match="hs-100 on b is left out.*MemoryError: none left"):
        assert list(backtest(tmp_path).scores["series"].unique()) == ["a", "c"]
    assert not backtest(tmp_path).errors
    assert len(calls) == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"test_days": 6}, "test_days is 5 there and 6 here"),
        ({"position": "short"}, "position is long there and short here"),
        ({"seed": 1}, "seed is 0 there"),
        ({"alpha": [0.1, 0.05]}, "alpha is"),
        ({"draws": 100}, "model hs-100 draws is None there and 100 here"),
        ({"models": "hs-25", "alpha": [0.05, 0.1]}, "model hs-25 is only here"),
        ({"y": MARKETS | {"b": MARKETS["b"] * 1.000001}}, "market b is 130 returns"),
        ({"y": MARKETS | {"b": MARKETS["b"].shift(freq="D")}}, "market b is 130 returns"),
        ({"y": {"a": MARKETS["a"]}}, "market b is only there; market c is only there"),
        ({"run": study}, "it is a backtest"),
    ],
)
def test_a_different_run_is_refused(tmp_path, options, words):
    backtest(tmp_path)
    refused(tmp_path, words, **options)


def test_the_order_of_markets_and_the_executor_make_no_other_run(tmp_path, calls):
    backtest(tmp_path)
    backwards = dict(reversed(MARKETS.items()))
    with ThreadPoolExecutor(1) as executor:
        again = backtest(tmp_path, backwards, executor=executor)
    assert len(calls) == 3
    assert again.forecasts.equals(backtest(y=backwards).forecasts)


@pytest.mark.parametrize("name", ["scores.csv", "report.html", "finished", "run.json"])
def test_foreign_files_are_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    refused(tmp_path, name)
    (tmp_path / name).rename(tmp_path / "notes.txt")
    backtest(tmp_path)
    assert (tmp_path / "notes.txt").read_text(encoding="utf-8") == '{"mine": 1}'


def test_a_folder_in_use_is_refused(tmp_path, calls):
    calls.before[1] = lambda: refused(tmp_path, "Another run is using")
    assert not backtest(tmp_path).errors
    assert not calls.before


def test_a_run_that_was_all_bad_input_leaves_the_folder_free(tmp_path):
    with pytest.raises(bv.InputError, match="reads the last 250"):
        backtest(tmp_path, models="hs")
    assert not backtest(tmp_path).errors


def test_other_versions(tmp_path):
    backtest(tmp_path)
    written = json.loads((path := tmp_path / "run.json").read_text(encoding="utf-8"))
    path.write_text(json.dumps({"bayesvar_run_format": 2}))
    refused(tmp_path, "has format 2.*Upgrade")
    path.write_text(json.dumps(written | {"bayesvar": "0.0.9"}))
    with pytest.warns(bv.DataWarning, match=r"work of bayesvar 0\.0\.9.*versions are mixed"):
        backtest(tmp_path)
    path.write_text(json.dumps(written | {"libraries": written["libraries"] | {"jax": "0.1"}}))
    with pytest.warns(bv.DataWarning, match=r"jax is 0\.1 there"):
        backtest(tmp_path)


@pytest.mark.versions
def test_a_folder_of_format_1_resumes(tmp_path, calls):
    with pytest.warns(bv.DataWarning, match="versions are mixed"):
        resumed = backtest(shutil.copytree(FORMAT_1, tmp_path / "run"))
    assert len(calls) == 1
    pd.testing.assert_frame_equal(resumed.forecasts, backtest().forecasts)


@pytest.mark.versions
def test_a_users_model_is_known_by_what_it_computes():
    def described(share=0.25, weights=(0.5, 0.5), sd=0.3, limit=1):
        def step(b, var, ret):
            return b.slope * var + jnp.maximum(-ret - share * var, 0) * jnp.array(weights)[1]

        mine = bv.define_model("mine", step, {"slope": (0.8, sd)}, stable=lambda b: b.slope < limit)
        return descriptions.describe_model(mine)

    changes = [{}, {"share": 0.2501}, {"weights": (0.5, 0.6)}, {"sd": 0.4}, {"limit": 2}]
    assert len({described(**change) for change in changes}) == len(changes)
    assert described() == described()


@pytest.mark.versions
def test_a_prior_is_known_by_its_law_and_numbers():
    def described():
        laws = [
            distributions.Normal(0, 1),
            distributions.Normal(0, 2),
            distributions.Laplace(0, 1),
            distributions.TruncatedNormal(0, 1, low=0),
            distributions.TruncatedNormal(0, 1, high=0),
            distributions.TruncatedCauchy(0, 1, low=0),
        ]
        return [json.dumps(descriptions.describe_settings(Settings(prior={"b": x}))) for x in laws]

    assert len(set(described())) == 6
    assert described() == described()
