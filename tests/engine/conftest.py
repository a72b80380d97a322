from dataclasses import replace

import pytest

import bayesvar as bv
from bayesvar.engine import devices


@pytest.fixture
def forced():
    """The GPU plan on this machine's virtual CPU devices."""
    import jax

    cpus = tuple(jax.local_devices(backend="cpu"))
    return replace(devices.find("cpu"), devices=cpus, plan=devices.GPU_PLAN)


@pytest.fixture(params=["cpu", pytest.param("gpu", marks=pytest.mark.gpu)])
def device(request, monkeypatch):
    """A device to run the GPU plan on. `on_cpu` gives the CPU plan's result beside it."""
    try:
        devices.find(request.param)
    except bv.InputError:
        pytest.skip("JAX finds no GPU on this machine")
    monkeypatch.setenv(devices.PLAN_VARIABLE, "gpu")
    return request.param


@pytest.fixture
def on_cpu(monkeypatch):
    def run(function):
        with monkeypatch.context() as patch:
            patch.delenv(devices.PLAN_VARIABLE, raising=False)
            with devices.placed(devices.find("cpu")):
                return function("cpu")

    return run


@pytest.fixture
def calls():
    """Each execution from now on."""
    from bayesvar.engine.program import observed

    seen = []
    with observed(seen.append):
        yield seen
