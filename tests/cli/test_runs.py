"""`study` and `backtest` on real processes, and a real Dask cluster on this machine's loopback."""

import io
import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import Executor

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import bayesvar as bv
from bayesvar.cli import main
from bayesvar.execution import pools, remote

CHEAP = {"model": "hs-100", "days": 120, "alpha": 0.05}
STUDY = ("study", *(f"--{name}={value}" for name, value in CHEAP.items()))
MANY = 600
PATIENCE = 120  # seconds, after which something that should have happened never will


@pytest.fixture
def run(capsys):
    def call(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        return capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def unbroken():
    return bv.study(replications=MANY, **CHEAP).results


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_study_gives_pythons_numbers_in_each_format(run):
    expected = bv.study("em", replications=4, df=5, **CHEAP).summary()
    arguments = (*STUDY, "em", "--df", 5, "--replications", 4)
    table = pd.read_csv(io.StringIO(run(*arguments, "--format", "csv").out))
    pd.testing.assert_frame_equal(table, expected)
    records = json.loads(run(*arguments, "--format", "json").out)
    assert [record["mean"] for record in records] == list(expected["mean"])
    assert f"{expected['bias'][0]:#.4g}" in run(*arguments).out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--workers", 0], "--workers must be"),
        (["--workers", 2, "--cluster", "tcp://127.0.0.1:1"], "not both"),
        (["--cluster", ""], "needs a scheduler's address"),
        (["sav", "--params", "0.1;0.8"], "--params takes numbers"),
        (["sav", "--params", "-0.1,0.8"], "takes 3 finite coefficients"),
    ],
)
def test_bad_flags_get_one_message(run, arguments, words):
    assert words in run(*STUDY, *arguments, status=2).err


def test_bad_markets_are_reported_and_the_rest_is_written(run, tmp_path, returns):
    returns[:60].to_csv(short := tmp_path / "short.csv")
    (empty := tmp_path / "empty.csv").touch()
    data, options = (empty, "example:sp500", short), ("--model", "hs", "--test-days", 20)
    shown = run("backtest", *data, *options, "--out", out := tmp_path / "out", status=1)
    assert "empty.csv is left out" in shown.err
    assert "too short" in shown.err
    assert list(pd.read_csv(out / "scores.csv")["series"]) == ["sp500"]
    assert "empty.csv" in (out / "report.html").read_text(encoding="utf-8")
    assert "sp500" in run("backtest", *data[:2], *options, status=1).out
    assert not run("backtest", empty, tmp_path / "absent.csv", *options, status=2).out
    # A portfolio that lacked a member would be another portfolio.
    members = (empty, "example:sp500", "example:nasdaq")
    assert "empty.csv" in run("backtest", *members, *options, "--weights", "1,1", status=2).err


@pytest.mark.parametrize(("cores", "count"), [(8, 2), (8, 3), (2, 2), (2, 5)])
def test_workers_share_out_the_cores(cores, count):
    shares = [pools.share_of(list(range(cores)), number, count) for number in range(count)]
    assert all(shares)
    assert set().union(*shares) == set(range(cores))
    assert sum(map(len, shares)) == max(cores, count)


@pytest.mark.parametrize(("ending", "count"), [(signal.SIGKILL, 2), (signal.SIGINT, 1)])
def test_a_killed_run_leaves_no_worker_and_resumes(run, tmp_path, unbroken, ending, count):
    arguments = [*STUDY, f"--replications={MANY}", f"--out={tmp_path}"]
    command = [sys.executable, "-m", "bayesvar", *arguments, f"--workers={count}"]
    # A suite that runs in the background would hand down an order to ignore Ctrl-C.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as parent:
        signal.signal(signal.SIGINT, previous)
        wait_until(lambda: any(tmp_path.glob("finished/*.gz")) or parent.poll() is not None)
        children = parent.children()
        parent.send_signal(ending)
        assert parent.wait(PATIENCE) == (130 if ending == signal.SIGINT else -ending)
        assert len(children) >= count
        wait_until(lambda: all(map(has_ended, children)))
        assert "Traceback" not in parent.stderr.read()
    assert not (tmp_path / "results.csv").exists()
    assert "Resuming" in run(*arguments).err
    assert bv.study(replications=MANY, out=tmp_path, **CHEAP).results.equals(unbroken)


def test_a_missing_extra_and_a_missing_scheduler_are_named(run, monkeypatch):
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        arguments = (*STUDY, "--cluster", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
        assert "No Dask scheduler answers" in run(*arguments, status=2).err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "[cluster]" in run(*arguments, status=2).err


def test_a_dask_cluster_gives_the_same_results_even_if_a_worker_dies(run, unbroken, monkeypatch):
    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    options = {"host": "127.0.0.1", "scheduler_kwargs": {"allowed_failures": 1}, **loopback}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        backtest = ("backtest", "example:sp500", "example:nasdaq", "--model=hs", "--format=csv")
        on_cluster = (*backtest, "--test-days=20", "--cluster", cluster.scheduler_address)
        assert run(*on_cluster).out == run(*backtest, "--test-days=20").out

        victim, inner, futures = min(client.run(os.getpid).values()), client.get_executor(), []
        unfinished = []

        def kill(_):
            unfinished.extend(future for future in futures if not future.done())
            os.kill(victim, signal.SIGKILL)

        class Killing(Executor):
            def submit(self, *call):
                futures.append(inner.submit(*call))
                if len(futures) == 50:
                    futures[-1].add_done_callback(kill)
                return futures[-1]

        assert bv.study(replications=MANY, executor=Killing(), **CHEAP).results.equals(unbroken)
        assert unfinished

        def fatal(tasks):
            return os._exit(1) if "3" in tasks else tasks

        outcomes, tasks = {}, {str(n): n for n in range(8)}
        remote.run_on(inner, fatal, tasks, 2, outcomes.__setitem__, lambda: None)
        assert "KilledWorker" in outcomes.pop("3").reason
        assert outcomes == {name: n for name, n in tasks.items() if n != 3}

        monkeypatch.setattr(pools, "__version__", "9.9")
        assert "and this is 9.9" in run(*on_cluster, status=2).err
