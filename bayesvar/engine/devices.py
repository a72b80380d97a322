"""Where programs run, and the plan that suits that kind of device."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from bayesvar import cpu
from bayesvar.checks import check_choice
from bayesvar.engine import gpus
from bayesvar.errors import BayesvarWarning, InputError, warn

# Names the plan to use whatever the device, so that the GPU's can be tried without one.
PLAN_VARIABLE = "BAYESVAR_PLAN"
# The share of a device's memory that one batch may take, and the bytes if its size is unknown.
MEMORY_SHARE, UNKNOWN_MEMORY = 0.5, 2**31
# "auto" keeps fewer problems than this on the CPU: they would fill a small part of a GPU, and not
# repay its start-up and its slower compilation. It is an estimate, since no GPU has run the code.
MIN_GPU_PROBLEMS = 16


@dataclass(frozen=True)
class Plan:
    """How work is laid out.

    Attributes:
        unrolled_days: the days in one turn of a loop over time.
        tasks: how many tasks join their calls into one batch; 0 to share out the cores.
    """

    name: str
    unrolled_days: int
    tasks: int = 0

    @property
    def batched(self) -> bool:
        return self.tasks > 0


# On a CPU a turn has a fixed cost of about 0.15 microseconds, and with 8 days a draw's
# coefficients and each day's data still fit in the registers. On a GPU every turn launches
# kernels, whose cost only long turns and wide batches repay.
CPU_PLAN = Plan("cpu", unrolled_days=8)
GPU_PLAN = Plan("gpu", unrolled_days=16, tasks=1024)
PLANS = {plan.name: plan for plan in (CPU_PLAN, GPU_PLAN)}


@dataclass(frozen=True)
class FirstCpu(Sequence[Any]):
    """JAX's first CPU device, looked up only when a program needs it."""

    def __len__(self) -> int:
        return 1

    def __getitem__(self, index: Any) -> Any:
        return cpu.cpu_devices()[:1][index]


@dataclass(frozen=True)
class Placement:
    """Local devices of one kind, their plan, and the bytes that a batch may take on each."""

    devices: Sequence[Any]
    plan: Plan
    budget: int
    asked_as: str  # the name that finds it again, also in another process

    @property
    def name(self) -> str:
        if isinstance(self.devices, FirstCpu):
            return "cpu"
        first = self.devices[0]
        if first.platform == "cpu" and self.plan == CPU_PLAN:
            return "cpu"
        numbers = ",".join(str(device.id) for device in self.devices)
        kind = f"{self.plan.name} plan" if first.platform == "cpu" else first.device_kind
        return f"{first.platform}:{numbers} ({kind})"


HOST = Placement(FirstCpu(), CPU_PLAN, UNKNOWN_MEMORY, "cpu")
_placement: ContextVar[Placement | None] = ContextVar("placement", default=None)


def check_name(device: object) -> str:
    """`device` if it is well formed. Whether it exists is a question for the machine that works."""
    if isinstance(device, str) and re.fullmatch(r"(cpu|gpu):\d+", device):
        return device
    if isinstance(device, str) and device.startswith("cuda"):
        return check_name(device.replace("cuda", "gpu", 1))
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(
            f"Unknown device {device!r}. Choose auto, cpu, gpu for all the GPUs, or one such as "
            "gpu:0."
        )
    return str(device)


def find(device: object = "auto", problems: int = 1) -> Placement:
    """The placement for a device's name: "auto" gives many problems to any GPUs."""
    name = check_name(device)
    if name == "auto" and wants_gpu(problems):
        found = gpus.local()
        if found.failure:
            warn(f"CUDA failed to start, so the CPU is used: {found.failure}.", BayesvarWarning)
        name = "gpu" if found.devices else name
    return _find(name, os.environ.get(PLAN_VARIABLE, ""))


def current() -> Placement:
    return _placement.get() or find()


@contextmanager
def placed(placement: Placement) -> Iterator[None]:
    """Run the programs of this thread, and of the tasks that it starts, on `placement`."""
    token = _placement.set(placement)
    try:
        yield
    finally:
        _placement.reset(token)


def wants_gpu(problems: int) -> bool:
    """Whether "auto" would look for a GPU. Asking does not start one."""
    no_cpu = "cpu" not in (os.environ.get("JAX_PLATFORMS") or "cpu")
    return (problems >= MIN_GPU_PROBLEMS or no_cpu) and cpu.gpu_may_exist()


@cache
def _find(device: str, forced_plan: str) -> Placement:
    kind, _, number = device.replace("auto", "cpu").partition(":")
    plan = PLANS[check_choice(f"plan in {PLAN_VARIABLE}:", forced_plan or kind, PLANS)]
    if kind == "cpu" and not number and not plan.batched:
        return replace(HOST, asked_as=device)
    found = cpu.cpu_devices() if kind == "cpu" else gpus.local().devices
    if not found:
        raise InputError(
            f"device is {device!r}, but {gpus.why_none(gpus.local())}, or use device 'cpu'."
        )
    if number and int(number) >= len(found):
        known = ", ".join(f"{kind}:{i}" for i in range(len(found)))
        raise InputError(f"device is {device!r}, but this machine has only {known}.")
    devices = (found[int(number)],) if number else found
    # The CPU plan's threads already use every core, however many devices JAX makes of them.
    devices = devices if plan.batched else devices[:1]
    return Placement(devices, plan, min(map(_budget, devices)), device)


def _budget(device: Any) -> int:
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return int(MEMORY_SHARE * limit) if limit else UNKNOWN_MEMORY
