"""Calls from many problems become one batch, cut to the budget and split over the devices."""

import threading
from collections import namedtuple
from dataclasses import replace

import jax
import numpy as np
import pytest
from jax import lax

from bayesvar.engine import program as runtime
from bayesvar.engine.batch import gather, in_step, on_a_core, run, run_each
from bayesvar.engine.devices import placed
from bayesvar.engine.program import program
from bayesvar.engine.rows import when
from bayesvar.engine.scan import pad

pytestmark = pytest.mark.versions
SIZE = 1000


@pytest.fixture
def count():
    @program
    def halvings(limit, x):
        """Each row loops for as long as it needs."""
        return lax.while_loop(lambda c: c[0].max() > limit, lambda c: (c[0] / 2, c[1] + 1), (x, 0))

    async def count(power, limit=1):
        values, steps = await halvings.row(limit, np.full(SIZE, 2.0**power, np.float32))
        assert (values == limit).all()
        return int(steps)

    return count


def test_nested_problems_share_one_batch_and_one_thread(count, forced, calls, monkeypatch):
    monkeypatch.delattr(threading.Thread, "start")
    with placed(forced):
        result = run_each(lambda a: gather(count(a + b) for b in range(4)), range(7), 100)
    assert result == [[a + b for b in range(4)] for a in range(7)]
    assert [call.rows for call in calls] == [14]


def test_problems_wait_for_one_that_fell_behind(count, forced, calls):
    async def problem(number):
        if number == 0:
            await count(3)
        await in_step()
        return await count(number + 1, limit=2)

    with placed(forced):
        assert run(gather(map(problem, range(8)))) == list(range(8))
    assert [call.rows for call in calls] == [0, 4]


def test_every_device_gets_a_share_of_the_rows(count, forced, calls):
    with placed(forced):
        run(gather(map(count, range(8))))
    ((called, signature, rows, *_),) = calls
    batch = np.ones((8, SIZE), np.float32)
    shards = called._executable(signature, rows)(batch)[0].addressable_shards
    assert len(forced.devices) == 2
    assert {(s.device, s.data.shape) for s in shards} == {(d, (4, SIZE)) for d in forced.devices}


def test_a_field_can_be_left_on_the_device(forced):
    pair = namedtuple("Pair", "values total")
    scaled = program(lambda factor, x: pair(factor * x, factor * x.sum()))
    x = np.ones(SIZE, np.float32)
    with placed(forced):
        rows = run(gather(scaled.row(2, x, without=name) for name in ("values", "", "values")))
    assert [row.values is None for row in rows] == [True, False, True]
    assert [row.total for row in rows] == [2 * SIZE] * 3


def test_a_batch_is_cut_to_the_memory_budget(count, forced, calls):
    # A row takes at least 8 kB, coming and going, so 15 cannot fit.
    with placed(replace(forced, budget=100_000)):
        assert run(gather(map(count, range(30)))) == list(range(30))
    assert len(calls) > 1
    assert all(1 < call.rows <= 12 for call in calls)


def test_stragglers_go_again_in_a_size_that_is_compiled(count, forced, calls):
    async def problem(n):
        return [await count(n + 1 + i) for i in range(1 + (n >= 5))]

    with placed(forced):
        assert run(gather(map(problem, range(8))))[4:] == [[5], [6, 7], [7, 8], [8, 9]]
    assert [call.rows for call in calls] == [4, 4]


def test_series_of_unequal_lengths_share_one_executable(forced, calls):
    total = program(lambda _, days: days.ret.sum() + days.exog[1].sum())

    async def summed(length):
        return await total.row(None, pad(np.ones(length), np.ones((length, 2))))

    with placed(forced):
        for lengths in ([300, 5000, 1200, 2500], [700, 4000], [100]):
            assert run(gather(map(summed, lengths))) == [2 * length for length in lengths]
    assert len(calls) == 3
    assert len({(call.signature, call.rows) for call in calls}) == 1


def test_a_program_can_stay_on_the_host(forced, calls):
    doubled = program(lambda _, x: 2 * x)
    with placed(forced):
        assert run(gather(doubled.on_host(None, np.float32(x)) for x in range(3))) == [0, 2, 4]
    assert {(call.signature.placement.name, call.rows) for call in calls} == {("cpu", 0)}


def test_problems_may_make_different_calls_and_end_at_different_times(count, forced):
    async def problem(n):
        counts = [await count(n + 1 + i, limit=1 + n % 2) for i in range(n)]
        return await on_a_core(lambda: counts)

    with placed(forced):
        assert run(gather(map(problem, range(5)))) == [[], [1], [3, 4], [3, 4, 5], [5, 6, 7, 8]]


def test_an_array_of_equal_numbers_reaches_every_row(count, forced):
    with placed(forced):
        assert run(gather(count(3) for _ in range(20))) == [3] * 20


def test_work_that_some_rows_need_leaves_the_others_as_they_were(forced):
    doubled = program(lambda _, x: when(x > 1, lambda x: 2 * x, x))
    with placed(forced):
        results = run(gather(doubled.row(None, np.float32(x)) for x in (0, 1, 1, 3)))
    assert results == [0, 1, 1, 6]


def test_an_error_reaches_its_own_problem_alone(count, forced):
    broken = program(lambda _, x: x[0, 0])

    async def problem(n):
        try:
            await (broken.row(None, np.ones(3, np.float32)) if n > 2 else on_a_core(lambda: 1 / n))
        except (IndexError, ZeroDivisionError) as error:
            return type(error)
        return await count(n)

    with placed(forced):
        found = run(gather(map(problem, range(5))))
    assert found == [ZeroDivisionError, 1, 2, IndexError, IndexError]


def test_only_the_latest_executables_are_kept(monkeypatch):
    monkeypatch.setattr(runtime, "MAX_KEPT", 2)
    traces = []
    scaled = program(lambda factor, x: traces.append(factor) or factor * x)
    factors = [1, 2, 1, 3, 2, 1]
    assert [scaled(factor, np.float32(1)) for factor in factors] == factors
    assert traces == [1, 2, 3, 1]


def test_a_program_compiles_and_runs_under_a_users_strict_settings():
    mixed = program(lambda _, whole, real: whole + real)
    with jax.numpy_dtype_promotion("strict"), jax.transfer_guard("disallow"):
        assert mixed(None, np.int32(1), np.float32(0.5)) == 1.5
