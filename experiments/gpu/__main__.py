"""Check the GPU plan's budgets. It ends with status 1 if one is exceeded.

Jobs run under the GPU plan on the CPU, which gives the counts. Each program that they called is
then compiled for one A100 and for four.

Run: .ci/gpu [--short]
"""

import argparse
import math
import os
import re
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesvar as bv
from bayesvar.engine.devices import PLAN_VARIABLE
from bayesvar.engine.program import program
from bayesvar.engine.scan import BLOCK_DAYS, pad
from bayesvar.engine.threads import in_parallel
from bayesvar.inference.posterior import Target, evaluate
from bayesvar.models.threshold import TCAV
from experiments.gpu.compiler import Compiled, for_a100
from experiments.gpu.counts import Counts, counting

FITS, SHORT_FITS, DAYS, DRAWS = 400, 16, 2000, 4096
MIN_KERNEL_DAYS, MIN_WAIT_DAYS = 16, 512
MAX_THREADS, MAX_MEGABYTES, MAX_WAITS = 8, 100, 500

exceeded: list[str] = []


def check(what: str, found: float, within: bool, budget: str) -> None:
    print(f"{what}: {found:,.4g} ({budget}){'' if within else '  EXCEEDED'}", flush=True)
    exceeded.extend([] if within else [what])


def sweep() -> None:
    params = np.full((len(TCAV.names), DRAWS), 0.1, np.float32)
    target = Target.of(start=0, stop=DAYS, first=2, alpha=0.01, power=1, scale=1, flat=False)
    with counting(decisions=True) as counts:
        program(evaluate)(TCAV, params, pad(np.ones(DAYS), np.ones(DAYS)), target)
    (call,) = counts.programs
    loops = for_a100(*call, FITS, 1).loops
    (inner,), unknown = [x for x in loops if x.trips], [x for x in loops if not x.trips]
    recursions = sum(bool(re.search(rf"\b{DRAWS}\b|{FITS * DRAWS}", k)) for k in inner.kernels)
    days = BLOCK_DAYS / (inner.trips or 1) / recursions
    check("Days for each recursion kernel", days, days >= MIN_KERNEL_DAYS, f">= {MIN_KERNEL_DAYS}")
    print(f"  with {len(inner.kernels) - recursions} small kernels beside it")
    check("Loops of unknown length in a sweep", len(unknown), len(unknown) == 1, "1")
    turns, allowed = len(counts.decisions) - 1, math.ceil(DAYS / MIN_WAIT_DAYS)
    check(f"Its turns over {DAYS:,} days", turns, 0 < turns <= allowed, f"<= {allowed}")


def study(fits: int) -> Counts:
    with counting(decisions=True) as counts:
        bv.study("gcc", "tcav", replications=fits, days=DAYS)
    print(f"A study of {fits} fits makes {counts.calls} calls.")
    check("Threads", counts.threads, counts.threads <= MAX_THREADS, f"<= {MAX_THREADS}")
    check("Waits for the host", counts.waits, counts.waits < MAX_WAITS, f"< {MAX_WAITS}")
    for way, size in (("to", counts.bytes_up), ("from", counts.bytes_down)):
        size *= FITS / fits / 1e6
        check(f"MB {way} the device for {FITS}", size, size < MAX_MEGABYTES, f"< {MAX_MEGABYTES}")
    return counts


def other_jobs() -> list[Callable[[], Any]]:
    """Every method, and a model of every family that has programs."""
    both = pd.DataFrame({name: bv.example(name).iloc[:400] for name in ("sp500", "nasdaq")})
    y, chains = both["sp500"], {"warmup": 100, "draws": 100}
    backtest = partial(bv.backtest, both, alpha=0.1, test_days=2)
    return [
        *(partial(backtest, model) for model in ("har", "as-es", "gjr-t", "garch-qr")),
        *(partial(backtest, "sav", method=method) for method in ("pinball", "evolution")),
        *(partial(backtest, "sav", method=method, **chains) for method in ("metropolis", "nuts")),
        partial(backtest, "sav", calibrate=False),
        partial(backtest, "sav", horizon=5),
        partial(backtest, "garch-n", method="smc"),
        partial(backtest, "mixture-garch", refit_every=2),
        lambda: bv.fit(y, "sav", 0.1).forecast(horizon=5),
        lambda: bv.fit(both, "mvmq", 0.1).se,
        lambda: bv.covar(y, both["nasdaq"], 0.2, 0.2, method="pinball").se,
    ]


def compile_all(programs: dict[Any, int], counts: tuple[int, ...]) -> None:
    def one(job: tuple[Any, int]) -> Compiled:
        (own, signature), count = job
        rows, begun = programs[own, signature], time.perf_counter()
        found = for_a100(own, signature, -(-rows // count), count)
        model = next((x for x in np.ravel([signature.static]) if hasattr(x, "names")), None)
        loops = found.loops
        print(
            f"  {own._function.__name__:<18}{model.name if model else '':<15}{count} GPU: "
            f"{len(loops)} loops, {sum(not x.trips for x in loops)} of unknown length, "
            f"{found.scratch_bytes / 1e6:,.0f} MB of scratch, "
            f"in {time.perf_counter() - begun:.0f} s",
            flush=True,
        )
        return found

    # A call that was made alone runs on one device.
    jobs = [(call, n) for call, rows in programs.items() for n in (counts if rows else (1,))]
    exchanges = sum(found.exchanges for found in in_parallel(one, jobs))
    check(f"Exchanges between devices in {len(jobs)} programs", exchanges, not exchanges, "0")


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--short", action="store_true", help="a small study, on four GPUs")
    short = arguments.parse_args().short
    os.environ[PLAN_VARIABLE] = "gpu"
    warnings.simplefilter("ignore", bv.BayesvarWarning)  # of short samples and short chains
    sweep()
    programs = study(SHORT_FITS if short else FITS).programs
    with counting(decisions=False) as counts:
        for job in [] if short else other_jobs():
            job()
    compile_all(counts.programs | programs, (4,) if short else (1, 4))
    sys.exit(f"Over budget: {'; '.join(exceeded)}." if exceeded else 0)


main()
