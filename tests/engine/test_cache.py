import os
import subprocess
import sys
import threading
from collections import namedtuple
from dataclasses import replace

import jax
import numpy as np
import pytest

from bayesvar.cli import main
from bayesvar.engine import cache, cache_folder
from bayesvar.engine.fingerprint import environment, fingerprint
from bayesvar.engine.program import program
from bayesvar.models import absolute, extra_terms
from bayesvar.models.base import check_loss

pytestmark = pytest.mark.versions

X = np.float32([1, 2, 3])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(cache_folder.VARIABLE, str(tmp_path))
    monkeypatch.setattr(cache_folder, "_wanted", True)
    return cache_folder.folder()


@pytest.fixture
def run(monkeypatch):
    """A function's result, and the stages that it needed: "l" to lower and "c" to compile."""
    options = cache.compiler_options

    def call(function, *arguments):
        stages = []

        def lower():
            stages.append("l")
            return jax.jit(lambda *xs: function(*xs)).lower(*arguments)

        monkeypatch.setattr(cache, "compiler_options", lambda *x: stages.append("c") or options(*x))
        key = (function, [(x.shape, x.dtype) for x in arguments])
        result = cache.compiled(key, lower, jax.devices("cpu")[:1])(*arguments)
        return np.asarray(result).tolist(), "".join(stages)

    return call


def test_a_hit_neither_traces_nor_compiles(run):
    assert run(check_loss, X, X, X) == ([2, 8, 18], "lc")
    assert run(check_loss, X, X, 2 * X) == ([4, 16, 36], "")
    assert run(check_loss, X[:2], X[:2], X[:2]) == ([2, 8], "lc")


def test_a_users_function_is_known_by_what_it_computes(run):
    factor = np.float32([2, 2, 2])

    def step(x):
        return factor * x

    assert run(step, X) == ([2, 4, 6], "lc")
    assert run(step, X) == ([2, 4, 6], "l")
    factor = np.float32([2, 2, 3])
    assert run(step, X) == ([2, 4, 9], "lc")
    assert run(lambda x, y: -x, X, 2 * X)[0] == [-1, -2, -3]
    assert run(lambda x, y: -y, X, 2 * X)[0] == [-2, -4, -6]


def test_a_program_that_calls_python_is_not_kept(run, folder):
    assert run(lambda x: jax.pure_callback(np.negative, x, x), X)[0] == [-1, -2, -3]
    assert not list(folder.iterdir())


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:-9] + b"x" * 9])
def test_a_damaged_entry_is_replaced(run, folder, damage):
    run(check_loss, X, X, X)
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert run(check_loss, X, X, X) == ([2, 8, 18], "lc")
    assert run(check_loss, X, X, X) == ([2, 8, 18], "")


def test_an_edit_of_the_source_is_traced_again(run, monkeypatch):
    run(check_loss, X, X, X)
    monkeypatch.setattr(cache, "_SOURCE", "before the edit")
    assert run(check_loss, X, X, X)[1] == "l"
    assert run(check_loss, X, X, X)[1] == "l"  # the files are not those that were imported


def test_fingerprints_follow_closures_and_constants(monkeypatch):
    two, again, three = (extra_terms.with_var_lags(absolute.AS, lags) for lags in (2, 2, 3))
    assert fingerprint(two.start) == fingerprint(again.start) != fingerprint(three.start)
    assert len({fingerprint(x) for x in (1, 1.0, True, "1", (1,), np.int32(1), None)}) == 7
    assert fingerprint(replace(absolute.AS, step=lambda b, var, day: var)) is None
    assert fingerprint((absolute.AS, object())) is None
    assert fingerprint(namedtuple("Step", "slope", module="mine")(0.1)) is None
    before = fingerprint(absolute.AS)
    monkeypatch.setattr("bayesvar.models.base.FIRST_DAYS", 7)
    assert fingerprint(absolute.AS) not in (before, None)
    monkeypatch.setattr("bayesvar.models.base.check_loss", lambda *_: 0)
    assert fingerprint(absolute.AS) is None


def test_settings_and_devices_are_part_of_the_key():
    first, second = jax.devices("cpu")[:2]
    with jax.enable_x64(True):
        wide = environment([first])
    with jax.default_matmul_precision("bfloat16"):
        rough = environment([first])
    assert len({wide, rough, environment([first]), environment([second])}) == 4


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache_folder, "MAX_BYTES", 3500)
    (folder / "notes.txt").write_text("x" * 5000)
    for age, name in enumerate("abc"):
        cache_folder.write(folder, name, bytes(1000))
        os.utime(folder / f"{name}.entry", (age, age))
    cache_folder.read(folder, "a")
    cache_folder.write(folder, "d", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "c", "d", "notes"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_to_is_not_used(run, folder):
    run(check_loss, X, X, X)
    assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))
    folder.chmod(0o777)
    assert run(check_loss, X, X, X)[1] == "lc"


def test_the_off_switches(run, folder, monkeypatch):
    assert main(["forecast", "example:sp500", "--model", "hs", "--no-cache"]) == 0
    run(check_loss, X, X, X)
    cache_folder.use_cache()
    monkeypatch.setenv(cache_folder.VARIABLE, "off")
    run(check_loss, X, X, X)
    assert not list(folder.iterdir())


SOLVE = """
import jax, numpy as np
from bayesvar.engine.cache import compiled
before, x = dict(jax.config.values), np.float32([[4, 0], [0, 9]])
def lower():
    print("lowered")
    return jax.jit(lambda x: jax.numpy.linalg.cholesky(x) + 1).lower(x)
print(np.trace(compiled("cholesky", lower, jax.devices()[:1])(x)))
assert before.items() <= jax.config.values.items()
"""


def solve(**variables):
    command = [sys.executable, "-c", SOLVE]
    return subprocess.check_output(command, env=os.environ | variables, text=True).split()


def test_another_process_can_run_a_program_that_calls_lapack():
    assert solve() == ["lowered", "7.0"]
    assert solve() == ["7.0"]


def test_a_program_from_the_cache_of_jax_is_not_stored_again(tmp_path):
    """It would lose its machine code, and fail in the next process."""
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    solve(BAYESVAR_CACHE="off", **theirs)
    solve(**theirs)
    assert solve()[-1] == "7.0"


@pytest.mark.parametrize("watched", [True, False])
def test_a_long_compilation_is_announced_once_to_a_person(watched, monkeypatch, capsys):
    monkeypatch.setattr(cache, "_is_watched", lambda: watched)
    monkeypatch.setattr(cache, "_first_notice", threading.Lock())
    monkeypatch.setattr(cache, "NOTICE_SECONDS", 0)
    monkeypatch.setenv("BAYESVAR_CACHE", "off")
    for power in (2, 3):
        program(lambda power, x: x**power)(power, np.ones(3, np.float32))
    assert capsys.readouterr().err.count("Compiling") == watched
