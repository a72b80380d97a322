"""No program calls back to the host: a GPU would wait for it, and the cache could not keep it."""

import ast
from pathlib import Path

import jax
import numpy as np
import pytest

import bayesvar as bv
from bayesvar.engine.program import own_settings, program

CALLBACKS = {"pure_callback", "io_callback", "buffer_callback", "debug", "checkify"}
PACKAGE = Path(bv.__file__).parent
# `bv.functions` runs in the user's own JAX code, and no program calls it.
OUTSIDE_PROGRAMS = {PACKAGE / "forecasters" / "volatility" / "functions.py"}


def with_callbacks(calls):
    """The programs among those called whose lowered code has one, from any library."""
    found = set()
    for called, signature in {(call.program, call.signature) for call in calls}:
        with own_settings(signature.x64):
            if "callback" in called._lowered(signature, 0).as_text():
                found.add(called.name)
    return found


def test_no_module_names_a_callback():
    for path in set(PACKAGE.rglob("*.py")) - OUTSIDE_PROGRAMS:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        names |= {node.name.split(".")[-1] for node in nodes if isinstance(node, ast.alias)}
        assert not names & CALLBACKS, path


@pytest.mark.parametrize("method", ["smc", "metropolis", "nuts", "pinball"])
def test_no_method_has_a_host_callback(method, returns, calls):
    bv.fit(returns, "sav", 0.05, method).forecast()
    assert len(calls) > 1
    assert not with_callbacks(calls)


@pytest.mark.versions
def test_a_host_callback_would_be_caught(calls):
    def leaky(_, x):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), np.float32), x)

    program(leaky)(None, np.float32(1))
    assert with_callbacks(calls) == {f"{__name__}.leaky"}
