"""The choice of a device, with stand-ins for what JAX says on a machine that has GPUs."""

import logging
import os
from types import SimpleNamespace

import jax
import pytest

import bayesvar as bv
from bayesvar import cpu
from bayesvar.engine import devices, gpus
from bayesvar.execution.pools import variables_of_workers

MANY = devices.MIN_GPU_PROBLEMS
A100 = SimpleNamespace(platform="gpu", id=0, device_kind="A100", memory_stats=dict)


@pytest.fixture
def machine(monkeypatch):
    def with_gpus(answer):
        real = jax.local_devices
        cpu.cpu_devices()
        monkeypatch.setattr(cpu, "gpu_may_exist", lambda: True)
        monkeypatch.setattr(
            jax, "local_devices", lambda backend: real() if backend == "cpu" else answer(backend)
        )

    for memo in (gpus.local, devices._find):
        memo.cache_clear()
    yield with_gpus
    for memo in (gpus.local, devices._find):
        memo.cache_clear()


def test_auto_keeps_small_jobs_on_the_cpu(machine):
    machine(lambda _: [A100])
    assert devices.find("auto", MANY - 1).name == devices.find("cpu", MANY).name == "cpu"
    assert devices.find("auto", MANY).name == devices.find("gpu").name == "gpu:0 (A100)"
    assert devices.find("auto", MANY).asked_as == "gpu"


def backend_fails(backend):
    failed = "Backend 'cuda' failed to initialize: the driver is too old."
    raise RuntimeError(failed if backend == "cuda" else "Unknown backend: 'gpu' requested")


def plugin_fails(backend):
    error = RuntimeError("the driver is too old")
    logging.getLogger("jax._src.xla_bridge").error("plugin", exc_info=(RuntimeError, error, None))
    raise RuntimeError(f"Unknown backend {backend}")


@pytest.mark.parametrize("answer", [backend_fails, plugin_fails])
def test_a_failure_of_cuda_is_shown_with_its_cause(machine, answer):
    machine(answer)
    with pytest.raises(bv.InputError, match=r"CUDA failed to start: .*the driver is too old"):
        devices.find("gpu")
    with pytest.warns(bv.BayesvarWarning, match=r"the CPU is used: .*the driver is too old"):
        assert devices.find("auto", MANY).name == "cpu"


def test_another_process_counts_the_gpus_and_tells_why_there_are_none(tmp_path, monkeypatch):
    (plugin := tmp_path / "jax_plugins" / "broken").mkdir(parents=True)
    (plugin / "__init__.py").write_text("def initialize(): raise RuntimeError('no libcudnn')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv(gpus.VISIBLE, "")
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    with pytest.raises(bv.InputError, match="CUDA failed to start: no libcudnn"):
        variables_of_workers(1, "gpu")


def test_each_worker_gets_its_own_gpu_or_is_refused(monkeypatch):
    monkeypatch.setattr(gpus, "visible", lambda: gpus.Gpus(("3", "5")))
    own, on_cpu = [{gpus.VISIBLE: "3"}, {gpus.VISIBLE: "5"}], {"JAX_PLATFORMS": "cpu"}
    assert variables_of_workers(2, "gpu") == variables_of_workers(2, "auto") == own
    assert variables_of_workers(2, "cpu") == [on_cpu] * 2
    for count, device, fix in [(3, "gpu", "--workers 2"), (2, "gpu:1", "--workers 1")]:
        with pytest.raises(bv.InputError, match=fix):
            variables_of_workers(count, device)
    with pytest.warns(bv.BayesvarWarning, match="3 workers for 2 GPUs"):
        assert variables_of_workers(3, "auto") == [on_cpu] * 3
