"""What this machine's GPUs are, and why JAX cannot use them if it cannot."""

import logging
import os
import subprocess
import sys
from functools import cache
from typing import Any, NamedTuple

from bayesvar import cpu

VISIBLE = "CUDA_VISIBLE_DEVICES"


class Gpus(NamedTuple):
    """The GPUs found, and if there are none, the error with which their start-up failed."""

    devices: tuple[Any, ...] = ()
    failure: str = ""


@cache
def local() -> Gpus:
    import jax

    causes: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.exc_info:  # JAX logs a plug-in that fails to load, and goes on without it
            causes.append(str(record.exc_info[1]))
        return True

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(note)
    try:
        # Asked for "gpu", JAX says only that it has none. Asked for "cuda", it says why.
        for backend in ("gpu", "cuda"):
            try:
                return Gpus(tuple(jax.local_devices(backend=backend)))
            except RuntimeError as error:
                if "to initialize" in str(error):
                    causes.append(str(error))
    finally:
        logger.removeFilter(note)
    return Gpus(failure=" ".join(causes[0].split()).removesuffix(".") if causes else "")


def visible() -> Gpus:
    """The GPUs by their names in `VISIBLE`. Another process looks, so that this one holds none."""
    if not cpu.gpu_may_exist():
        return Gpus()
    code = f"from {__name__} import local; g = local(); print(len(g.devices), g.failure)"
    variables = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True)
    if done.returncode:
        return Gpus(failure=done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    count, _, failure = done.stdout.decode().splitlines()[-1].partition(" ")
    names = os.environ[VISIBLE].split(",") if VISIBLE in os.environ else range(int(count))
    return Gpus(tuple(str(name).strip() for name in names)[: int(count)], failure)


def why_none(found: Gpus) -> str:
    if found.failure:
        return f"CUDA failed to start: {found.failure}. Mend that"
    return "JAX finds no GPU here. Install the cuda extra and check that nvidia-smi lists one"
