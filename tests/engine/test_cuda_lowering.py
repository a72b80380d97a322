"""Every program of every family and method lowers for CUDA, with no call back to the host."""

import jax
import numpy as np
import pytest

import bayesvar as bv
from bayesvar.engine.devices import placed
from bayesvar.engine.runtime import Signature, program

CASES = [
    *[("as", method) for method in ("smc", "metropolis", "nuts", "pinball", "evolution")],
    *[(name, None) for name in ("ig", "tcav", "adaptive", "as-es")],
    *[(name, None) for name in ("threshold-garch", "mixture-garch", "smooth-mixture")],
    *[(name, "mle") for name in ("gjr-t", "oegarch-n")],
    ("garch-t", "smc"),
]
_lowered = set()


def lower(called, signature, placement, rows):
    """For a GPU, as one call or as a batch that is split over the devices."""
    signature = signature._replace(placement=placement)
    with placed(placement), jax.enable_x64(signature.x64):
        function, shapes = called.traced(signature, rows)
        return jax.export.export(function, platforms=["cuda"])(*shapes)


@pytest.mark.parametrize(("model", "method"), CASES)
def test_programs_lower_for_cuda(model, method, returns, forced, calls):
    fit = bv.fit(returns[:-1], model, 0.05, method, device="cpu")
    assert np.isfinite([fit.loss, fit.var.iloc[-1], *fit.se[:1]]).all()
    if method == "smc":
        assert fit.update(returns[-1:]).forecast(horizon=2)["var"] > 0
    programs = {(called, signature) for called, signature, _ in calls}
    assert len(programs) >= 2
    for called, signature in programs - _lowered:
        exported = lower(called, signature, forced, rows=4)
        assert exported.platforms == ("cuda",)
        assert "callback" not in exported.mlir_module()
    _lowered.update(programs)


def test_a_host_callback_would_be_caught(forced):
    leaky = program(lambda _, x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), x.dtype), x))
    signature = Signature(None, forced, jax.tree.structure((0,)), (((), np.dtype("float32")),))
    with pytest.raises(NotImplementedError, match="host_callbacks"):
        lower(leaky, signature, forced, rows=0)
