import multiprocessing
import pickle
import sys
import threading
import warnings
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from functools import partial
from unittest import mock

import jax.numpy as jnp
import pytest
from numpyro import distributions

import bayesvar as bv
from bayesvar.backtesting.tasks import BacktestSpec
from bayesvar.execution import remote
from bayesvar.execution.checkpoints import Checkpoint
from bayesvar.fitting.options import ConfiguredModel
from bayesvar.forecasters.base import Settings
from bayesvar.forecasters.registry import BUILDERS, get_forecaster

CHEAP = {"model": "hs", "days": 300, "alpha": 0.05}


class Backwards(Executor):
    """Pickles what comes and goes, as processes do, and runs each `count` calls last first."""

    def __init__(self, count=1):
        self.count, self.waiting = count, []

    def submit(self, function, *arguments):
        self.waiting.append((future := Future(), pickle.dumps((function, arguments))))
        if len(self.waiting) == self.count:
            while self.waiting:
                self.answer(*self.waiting.pop())
        return future

    def answer(self, future, call):
        function, arguments = pickle.loads(call)
        try:
            future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        except bv.InputError as error:
            future.set_exception(error)


def mine(step=lambda b, var, ret: b.intercept + 0.8 * var + 0.2 * jnp.abs(ret)):
    return bv.define_model("mine", step, {"intercept": (0.1, 0.5)}, units={"intercept": 1})


def test_results_do_not_depend_on_the_executor_or_the_order(returns):
    markets = {"a": returns, "b": -returns}
    here, there = (
        bv.backtest(markets, ["as", "hs"], test_days=3, executor=executor).forecasts
        for executor in (None, Backwards(4))
    )
    assert here.equals(there)


def test_batches_and_a_limit_on_waiting_ones_change_nothing(monkeypatch):
    monkeypatch.setattr("bayesvar.studies.study.BATCHES", 4)
    monkeypatch.setattr(remote, "MAX_SUBMITTED", 2)
    there = bv.study(replications=11, executor=Backwards(2), **CHEAP)
    assert there.results.equals(bv.study(replications=11, **CHEAP).results)


def test_every_model_and_a_prior_can_be_sent():
    prior = {"slope": distributions.Normal(0.2, 0.1)}
    methods = {
        name: ConfiguredModel(get_forecaster(name), Settings("smc", prior=prior))
        for name in BUILDERS
    }
    arrived = remote._unpacked(remote._packed(BacktestSpec(methods, [0.01], 0.9))).methods
    assert all(arrived[name].forecaster is methods[name].forecaster for name in BUILDERS)
    assert arrived["gjr-t"].settings.prior["slope"].log_prob(0.3) == prior["slope"].log_prob(0.3)


def test_a_users_model_is_sent_and_built_once():
    arguments = {"process": mine(), "params": [0.1], "replications": 3, **CHEAP}
    remote._unpacked.cache_clear()
    assert bv.study(executor=Backwards(), **arguments).results.equals(bv.study(**arguments).results)
    assert remote._unpacked.cache_info().misses == 1


def test_a_model_that_cannot_be_sent_is_refused(returns, monkeypatch):
    lock = threading.Lock()
    holding = mine(lambda b, var, ret: lock and b.intercept + 0.8 * var)
    with pytest.raises(bv.InputError, match="cannot be sent to other processes"):
        bv.backtest(returns, holding, executor=Backwards())
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    with pytest.raises(bv.InputError, match=r"Install bayesvar\[cluster\]"):
        bv.backtest(returns, mine(), executor=Backwards())


def test_a_worker_of_another_version_is_refused(monkeypatch):
    class Older(Backwards):
        def answer(self, future, call):
            with monkeypatch.context() as patch:
                patch.setattr(remote, "__version__", "0.0.9")
                super().answer(future, call)

    with pytest.raises(bv.InputError, match=r"A worker has bayesvar 0\.0\.9"):
        bv.study(replications=2, executor=Older(), **CHEAP)


def test_lost_workers_stop_the_run_and_a_lost_task_does_not(returns):
    class Losing(Backwards):
        def answer(self, future, call):
            if self.waiting:
                return future.set_exception(self.error)
            return super().answer(future, call)

    arguments = {"y": {"a": returns, "b": returns}, "models": "hs", "executor": Losing(2)}
    Losing.error = BrokenExecutor()
    with pytest.raises(OSError, match="workers were lost"):
        bv.backtest(**arguments)
    Losing.error = RuntimeError("It ended three workers.")
    with pytest.warns(bv.DataWarning, match="hs on b is left out.*three workers"):
        assert list(bv.backtest(**arguments).scores["series"]) == ["a"]


@pytest.mark.parametrize("fatal", [[4], [0, 8], range(11)])
def test_a_task_that_ends_its_worker_fails_alone(fatal):
    class Blaming(Executor):
        """Like Dask, fails all that wait beside a fatal task. It works when the run is idle."""

        def submit(self, function, *arguments):
            waiting.append((Future(), partial(function, *arguments), pickle.loads(arguments[2])))
            return waiting[-1][0]

    def work():
        died = any(number in fatal for *_, tasks in waiting for number in tasks.values())
        while waiting:
            future, call, _ = waiting.pop()
            future.set_exception(RuntimeError("killed")) if died else future.set_result(call())

    waiting, outcomes, tasks = [], {}, {str(number): number for number in range(11)}
    with mock.patch.object(remote, "IDLE_SECONDS", 0.001):
        remote.run_on(Blaming(), dict, tasks, 3, outcomes.__setitem__, work)
    assert outcomes.keys() == tasks.keys()
    assert {n for name, n in tasks.items() if outcomes[name] != n} == set(fatal)


def test_a_warning_is_not_lost_in_a_worker(returns):
    class Deaf(Backwards):
        def answer(self, future, call):
            with warnings.catch_warnings(action="ignore"):
                super().answer(future, call)

    with pytest.warns(bv.FewHitsWarning, match="VaR is too low"):
        bv.backtest(returns, "hs-25", test_days=3, executor=Deaf())


def test_a_pool_that_would_fork_jax_is_refused():
    jnp.zeros(1)
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(bv.InputError, match="spawn"):
        bv.study(replications=2, executor=pool, **CHEAP)


def test_an_executor_that_works_within_submit_has_its_work_saved_as_it_goes(tmp_path):
    class Inline(Backwards):
        calls = 0

        def answer(self, future, call):
            self.calls += 1
            if self.calls == 4:
                raise KeyboardInterrupt
            super().answer(future, call)

    with pytest.raises(KeyboardInterrupt):
        bv.study(replications=5, executor=Inline(), out=tmp_path, **CHEAP)
    bv.study(replications=5, executor=(rest := Inline()), out=tmp_path, **CHEAP)
    assert rest.calls == 2


def test_a_finished_batch_is_saved_while_the_next_is_awaited(tmp_path, monkeypatch):
    monkeypatch.setattr("bayesvar.studies.study.BATCHES", 2)
    monkeypatch.setattr("bayesvar.studies.study.SECONDS_BETWEEN_WRITES", 1e9)
    monkeypatch.setattr(remote, "IDLE_SECONDS", 0.01)
    saved, flush = [], Checkpoint.flush

    def flush_then_answer(folder):
        flush(folder)
        if executor.waiting:
            saved.append(len(folder.finished()))
            executor.answer(*executor.waiting.pop())

    class Slow(Backwards):
        def submit(self, *call):
            future, self.count = super().submit(*call), 0  # only the first is answered at once
            return future

    executor = Slow()
    monkeypatch.setattr(Checkpoint, "flush", flush_then_answer)
    bv.study(replications=6, executor=executor, out=tmp_path, **CHEAP)
    assert saved == [3]
