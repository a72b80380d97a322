"""XLA's GPU compiler, aimed at an A100 that is not there, and what its output shows."""

import re
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from jax.experimental.topologies import get_topology_desc

from bayesvar.engine.cache import GPU_HINTS
from bayesvar.engine.devices import placed
from bayesvar.engine.program import Program, Signature, own_settings

# From NVIDIA's data sheet of the A100 SXM with 80 GB, and the limits of compute capability 8.0.
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "shared_memory_per_core": 164 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2**11,
    "threads_per_block_limit": 2**10,
    **{f"registers_per_{unit}_limit": 2**16 for unit in ("core", "block")},
    **{f"block_dim_limit_{axis}": 2**bits - 1 for axis, bits in (("x", 31), ("y", 16), ("z", 16))},
}
# Only the optimised graph is read, so the machine code of its kernels need not be tuned.
QUICK = {"xla_backend_optimization_level": 0, "xla_gpu_disable_gpuasm_optimizations": True}
EXCHANGES = r" (all-reduce|all-gather|all-to-all|reduce-scatter|collective-\w+|send|recv)[\w-]*\("


class Loop(NamedTuple):
    trips: int | None  # None if the device must ask the host at each one
    kernels: list[str]  # the lines of its body that launch one


class Compiled(NamedTuple):
    """An optimised program."""

    text: str
    scratch_bytes: int

    @property
    def exchanges(self) -> int:
        return len(re.findall(EXCHANGES, self.text))

    @property
    def callbacks(self) -> int:
        return len(re.findall(r'custom_call_target="\w*callback', self.text))

    @property
    def loops(self) -> list[Loop]:
        bodies = dict(re.findall(r"^%(\S+) \([^\n]*\{\n(.*?)^\}", self.text, re.M | re.S))

        def kernels(name: str) -> list[str]:
            own = re.findall(r".* (?:fusion|custom-call|copy)\(.*", bodies[name])
            called = re.findall(r" call\(.*to_apply=%([^\s,]+)", bodies[name])
            return own + [line for other in called for line in kernels(other)]

        loops = []
        for body, rest in re.findall(r" while\(.*body=%([^\s,]+)(.*)", self.text):
            known = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
            loops.append(Loop(int(known[1]) if known else None, kernels(body)))
        return loops


@cache
def devices(count: int) -> tuple[Any, ...]:
    facts = " ".join(f"{name}: {value}" for name, value in A100.items())
    target = (
        f"gpu_device_info {{ {facts} cuda_compute_capability {{ major: 8 }} }} "
        'platform_name: "CUDA" device_description_str: "A100" '
        "dnn_version_info { major: 9 } runtime_version { major: 12 minor: 9 }"
    )
    shape = f"1x1x{count}"
    return tuple(get_topology_desc(platform="cuda", target_config=target, topology=shape).devices)


def for_a100(program: Program[Any], signature: Signature, rows: int, count: int) -> Compiled:
    """Compile a call that was made on the CPU for `rows` on each of `count` GPUs."""
    placement = replace(signature.placement, devices=devices(count))
    with own_settings(signature.x64), placed(placement):
        function, shapes = program.traced(signature._replace(placement=placement), rows)
        executable = function.lower(*shapes).compile(GPU_HINTS | QUICK)
    return Compiled(executable.as_text(), executable.memory_analysis().temp_size_in_bytes)
