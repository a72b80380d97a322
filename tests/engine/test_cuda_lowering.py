"""Every program of every family and method lowers for CUDA, with no call back to the host."""

import jax
import numpy as np
import pytest

import bayesvar as bv
from bayesvar.engine.devices import placed
from bayesvar.engine.program import Program, program

pytestmark = pytest.mark.filterwarnings("ignore")
CASES = [
    pytest.param("as", "smc", "follow mean_path _reweight path _sums", marks=pytest.mark.versions),
    ("as", "metropolis", "_walk _jump _outputs"),
    ("as", "nuts", "_run"),
    ("as", "pinball", "search _gradient"),
    ("adaptive", "evolution", "search"),
    ("tig", "smc", "follow"),
    ("as-es(form=additive)", "smc", "follow"),
    ("threshold-garch", "pinball", "search"),
    ("mixture-garch", "two-stage", "search"),
    ("gjr-t", "mle", "_expand _paths"),
    ("oegarch", "mle", "_values _expand _paths"),
    ("smooth-mixture", "smc", "follow"),
]
_exported = {}


@pytest.fixture
def lowered(forced, monkeypatch):
    """Lower each program as a sharded batch instead of running it, and give its name.

    Compiling for the CPU as well would take minutes, so the host code is fed random results.
    """
    names, random = set(), np.random.default_rng(0)

    def lower(called, signature, args, rows=0):
        signature = signature._replace(placement=forced)
        if (called, signature) not in _exported:
            with placed(forced), jax.enable_x64(signature.x64):
                function, shapes = called.traced(signature, rows=4)
                exported = jax.export.export(function, platforms=["cuda"])(*shapes)
            assert (exported.platforms, exported.nr_devices) == (("cuda",), 2)
            assert "callback" not in exported.mlir_module()
            _exported[called, signature] = exported.out_tree, exported.out_avals
        names.add(called._function.__name__)
        tree, arrays = _exported[called, signature]
        values = [random.uniform(0.8, 0.9, x.shape[1:]).astype(x.dtype) for x in arrays]
        return jax.tree.unflatten(tree, values)

    monkeypatch.setattr(Program, "_execute", lower)
    return names


@pytest.mark.parametrize(("model", "method", "programs"), CASES)
def test_programs_lower_for_cuda(model, method, programs, returns, lowered):
    sizes = {"warmup": 100, "draws": 100} if method == "metropolis" else {}
    fit = bv.fit(returns[:-1], model, 0.05, method, device="cpu", **sizes)
    fit.summary(), fit.var, fit.loss
    if "_reweight" in programs:
        fit.update(returns[-1:]).forecast(horizon=2)
    assert set(programs.split()) <= lowered


@pytest.mark.versions
def test_a_host_callback_would_be_caught(lowered):
    shape = jax.ShapeDtypeStruct((), np.float32)
    leaky = program(lambda _, x: jax.pure_callback(np.sin, shape, x, vmap_method="expand_dims"))
    with pytest.raises((NotImplementedError, ValueError)) as caught:
        leaky(None, np.float32(1))
    assert "callback" in f"{caught.value} {[entry.name for entry in caught.traceback]}"
