"""Calls from many tasks become one batch, cut to the budget and split over the devices."""

import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from jax import lax

from bayesvar.engine import program as runtime
from bayesvar.engine import threads
from bayesvar.engine.devices import placed
from bayesvar.engine.program import program
from bayesvar.engine.threads import in_parallel

pytestmark = pytest.mark.versions
SIZE = 1000


@program
def halvings(limit, x):
    """Each row loops for as long as it needs."""
    return lax.while_loop(lambda c: c[0].max() > limit, lambda c: (c[0] / 2, c[1] + 1), (x, 0))


def count(power, limit=1):
    values, steps = halvings(limit, np.full(SIZE, 2.0**power, np.float32))
    assert (values == limit).all()
    return int(steps)


def test_nested_tasks_share_one_batch(forced, calls):
    with placed(forced):
        result = in_parallel(lambda a: in_parallel(lambda b: count(a + b), range(4)), range(7))
    assert result == [[a + b for b in range(4)] for a in range(7)]
    assert [rows for *_, rows in calls] == [16]


def test_every_device_gets_a_share_of_the_rows(forced, calls):
    with placed(forced):
        in_parallel(count, range(8))
    ((_, signature, rows),) = calls
    batch = np.ones((8, SIZE), np.float32)
    shards = halvings._executable(signature, rows)(batch)[0].addressable_shards
    assert len(forced.devices) == 2
    assert {(s.device, s.data.shape) for s in shards} == {(d, (4, SIZE)) for d in forced.devices}


def test_a_batch_is_cut_to_the_memory_budget(forced, calls):
    # A row takes at least 8 kB, coming and going, so 16 cannot fit.
    with placed(replace(forced, budget=100_000)):
        assert in_parallel(count, range(30)) == list(range(30))
    assert [rows for *_, rows in calls] == [4] * 4


def test_tasks_may_make_different_calls_and_end_at_different_times(forced):
    def task(n):
        return [count(n + 1 + i, limit=1 + n % 2) for i in range(n)]

    with placed(forced):
        assert in_parallel(task, range(5)) == [[], [1], [3, 4], [3, 4, 5], [5, 6, 7, 8]]


def test_a_lock_held_at_the_gate_is_no_deadlock(forced, monkeypatch):
    monkeypatch.setattr(threads, "PATIENCE", 0.01)
    lock = threading.Lock()

    def task(n):
        with lock:
            return count(n)

    with placed(forced):
        assert in_parallel(task, range(3)) == [0, 1, 2]


def test_errors_reach_the_caller(forced):
    broken = program(lambda _, x: x[0, 0])
    with placed(forced):
        with pytest.raises(IndexError):
            in_parallel(lambda _: broken(None, np.ones(3, np.float32)), range(3))
        with pytest.raises(ZeroDivisionError):
            in_parallel(lambda n: 1 / count(n), range(3))


def test_no_task_is_left_at_the_gate_by_an_exit():
    def together(*_):
        raise SystemExit

    def task():
        with pytest.raises(SystemExit):
            gate.call("group", together, None)
        released.append(True)

    gate, released = threads.Gate(), []
    gate.count(2)
    tasks = [threading.Thread(target=task, daemon=True) for _ in range(3)]
    for thread in tasks:
        thread.start()
    for thread in tasks:
        thread.join(30)
    assert len(released) == 3


def test_ctrl_c_is_heard_whichever_thread_the_system_hands_it_to(forced, monkeypatch):
    monkeypatch.setattr(threads, "PATIENCE", 0.01)
    heard, unheard = threading.Event(), []

    def task(n):
        if n:
            heard.wait(0.2)  # for the caller to begin waiting
            signal.pthread_kill(threading.get_ident(), signal.SIGINT)
        if not heard.wait(20):
            unheard.append(n)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with placed(forced), pytest.raises(KeyboardInterrupt):
            in_parallel(task, range(2))
    finally:
        heard.set()
        signal.signal(signal.SIGINT, previous)
    assert not unheard


def test_only_the_latest_executables_are_kept(monkeypatch):
    monkeypatch.setattr(runtime, "MAX_KEPT", 2)
    traces = []
    scaled = program(lambda factor, x: traces.append(factor) or factor * x)
    factors = [1, 2, 1, 3, 2, 1]
    assert [scaled(factor, np.float32(1)) for factor in factors] == factors
    assert traces == [1, 2, 3, 1]
