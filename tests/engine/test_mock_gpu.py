"""New processes in which JAX finds a plug-in for a GPU: a second CPU client, or one that fails."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from bayesvar import cpu
from bayesvar.engine import devices, gpus
from bayesvar.execution.checkpoints import NoCheckpoint
from bayesvar.execution.tasks import run_tasks

PLUGIN = """
import os
from jax._src import xla_bridge

def start():
    print("the GPU was started", flush=True)
    if os.environ["BROKEN"]:
        raise RuntimeError("the driver is too old")
    return xla_bridge.make_cpu_client()

def initialize():
    xla_bridge.hardware_utils.has_visible_nvidia_gpu = lambda: True
    xla_bridge.register_backend_factory("cuda", start, priority=200, fail_quietly=False)
"""


@pytest.fixture
def on_machine(tmp_path):
    (plugin := tmp_path / "jax_plugins" / "mock").mkdir(parents=True)
    (plugin / "__init__.py").write_text(PLUGIN)

    def run(code, broken=False):
        variables = {k: v for k, v in os.environ.items() if k != "JAX_PLATFORMS"}
        variables["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *sys.path])
        variables["BROKEN"] = "yes" * broken
        code = "import bayesvar as bv; y = bv.example()[:400]\n" + textwrap.dedent(code)
        done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode().splitlines()

    return run


@pytest.mark.versions
def test_the_cpu_leaves_the_gpu_alone_and_to_the_users_own_code(on_machine):
    lines = on_machine("""
        import jax

        def step(b, var, ret):
            return b.intercept + b.persistence * var + 0.2 * abs(ret)

        priors = {"intercept": (0, 1), "persistence": (0.8, 0.3)}
        own = bv.define_model("own", step, priors, units={"intercept": 1})
        bv.fix(y, own, [0.1, 0.9], device="cpu").forecast()
        print(bv.fit(y, "as", 0.05, device="cpu").forecast()["var"] > 0)
        jax.numpy.ones(1)
    """)
    assert lines == ["True", "the GPU was started"]


def test_the_cpu_works_when_cuda_is_broken(on_machine):
    code = """
        import warnings
        from bayesvar.engine.devices import find

        with warnings.catch_warnings(record=True) as seen:
            print(find("auto", 100).name, seen[0].message)
        print(bv.fix(y, "sav", [0.1, 0.9, 0.2], device="cpu").forecast()["var"] > 0)
    """
    _, fallen_back, fitted = on_machine(code, broken=True)
    assert fallen_back.startswith("cpu CUDA failed to start")
    assert "the driver is too old" in fallen_back
    assert fitted == "True"


def test_auto_gives_workers_their_gpu_by_the_size_of_the_whole_run(monkeypatch):
    a100 = SimpleNamespace(platform="gpu", id=0, device_kind="A100", memory_stats=dict)
    monkeypatch.setattr(cpu, "gpu_may_exist", lambda: True)
    monkeypatch.setattr(gpus, "local", lambda: gpus.Gpus((a100,)))
    monkeypatch.setattr(devices, "_find", devices._find.__wrapped__)

    def used(count):
        with ThreadPoolExecutor(2) as pool:
            options = {"executor": pool, "device": "auto", "progress": False}
            done = run_tasks(
                Idle(), dict.fromkeys(map(str, range(count))), NoCheckpoint(), "", **options
            )
        return {outcome["device"] for outcome in done.values()}

    assert used(devices.MIN_GPU_PROBLEMS) == {"gpu:0 (A100)"}
    assert used(devices.MIN_GPU_PROBLEMS - 1) == {"cpu"}


class Idle:
    async def run(self, task, tick):
        return {}

    def size(self, task):
        return 1
