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
from typing import Any, NamedTuple

import jax
import numpy as np

import bayesvar as bv
from bayesvar.engine.devices import PLAN_VARIABLE
from bayesvar.engine.program import program
from bayesvar.engine.scan import BLOCK_DAYS, pad
from bayesvar.engine.threads import in_parallel
from bayesvar.inference.posterior import Target, evaluate
from bayesvar.models.base import Model
from bayesvar.models.threshold import TCAV
from experiments.gpu.compiler import Compiled, for_a100
from experiments.gpu.counts import Counts, counting
from experiments.gpu.jobs import every_kind, every_program, markets

FITS, SHORT_FITS, DAYS, DRAWS = 400, 16, 2000, 4096
HOLDINGS, MARKETS, TEST_DAYS, WARMUP = 20, 8, 250, 200
MIN_KERNEL_DAYS, MIN_WAIT_DAYS, MAX_THREADS = 16, 512, 8

exceeded: list[str] = []


class Budget(NamedTuple):
    """What a job may cost. A batch makes its calls together, so only its bytes grow with it."""

    calls: int
    waits: int
    megabytes: float  # to the device, and as many back
    executables: int  # of any one program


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


def budgeted(title: str, job: Callable[[], Any], budget: Budget) -> Counts:
    with counting(decisions=True) as counts:
        job()
    for what, found, most in [
        ("calls", counts.calls, budget.calls),
        ("waits for the host", counts.waits, budget.waits),
        ("MB to the device", counts.bytes_up / 1e6, budget.megabytes),
        ("MB from the device", counts.bytes_down / 1e6, budget.megabytes),
        ("executables of one program", counts.most_executables, budget.executables),
        ("threads", counts.threads, MAX_THREADS),
    ]:
        check(f"{title}, {what}", found, found <= most, f"<= {most:g}")
    return counts


def study(fits: int) -> Counts:
    # More fits wait longer only for the slowest of them. One more call for each would not pass.
    budget = Budget(calls=12, waits=150 + fits * 7 // 8, megabytes=fits / 4, executables=2)
    return budgeted(
        f"A study of {fits} fits",
        lambda: bv.study("gcc", "tcav", replications=fits, days=DAYS),
        budget,
    )


def wide_jobs() -> list[Counts]:
    """A book, a backtest and a batch of chains, each on series of unequal lengths."""
    holdings, series = markets(HOLDINGS, DAYS), markets(MARKETS, DAYS)
    chains = {"method": "metropolis", "warmup": WARMUP, "draws": WARMUP, "test_days": 4}
    sweeps = WARMUP + WARMUP // 25 + 2  # the walk's, the kernel's blocks, and the first of each
    return [
        budgeted(
            f"A har book of {HOLDINGS}",
            lambda: bv.risk(holdings, positions=dict.fromkeys(holdings, 1e6), test_days=0),
            Budget(calls=8, waits=100, megabytes=HOLDINGS / 2, executables=2),
        ),
        budgeted(
            f"A backtest of {MARKETS} markets",
            lambda: bv.backtest(series, "as", test_days=TEST_DAYS),
            Budget(calls=6, waits=600, megabytes=MARKETS, executables=2),
        ),
        budgeted(
            f"Metropolis on {MARKETS} markets",
            lambda: bv.backtest(series, "as", **chains),
            Budget(
                12, 300 + sweeps * (DAYS // MIN_WAIT_DAYS + 2), megabytes=MARKETS, executables=2
            ),
        ),
    ]


def compile_all(programs: dict[Any, int], counts: tuple[int, ...]) -> None:
    def one(job: tuple[Any, int]) -> Compiled:
        (own, signature), count = job
        rows, begun = programs[own, signature], time.perf_counter()
        found = for_a100(own, signature, -(-rows // count), count)
        models = [x.name for x in jax.tree.leaves(signature.static) if isinstance(x, Model)]
        loops = found.loops
        print(
            f"  {own.name.removeprefix('bayesvar.')} {' '.join(models)}, {count} GPU: "
            f"{len(loops)} loops, {sum(not x.trips for x in loops)} of unknown length, "
            f"{found.scratch_bytes / 1e6:,.0f} MB of scratch, "
            f"in {time.perf_counter() - begun:.0f} s",
            flush=True,
        )
        return found

    # A call that was made alone runs on one device.
    jobs = [(call, n) for call, rows in programs.items() for n in (counts if rows else (1,))]
    found = in_parallel(one, jobs)
    exchanges, callbacks = sum(x.exchanges for x in found), sum(x.callbacks for x in found)
    check(f"Exchanges between devices in {len(jobs)} executables", exchanges, not exchanges, "0")
    check("Callbacks to the host", callbacks, not callbacks, "0")


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--short", action="store_true", help="a small study, on four GPUs")
    arguments.add_argument("--counts", action="store_true", help="compile nothing for a GPU")
    options = arguments.parse_args()
    os.environ[PLAN_VARIABLE] = "gpu"
    warnings.simplefilter("ignore", bv.BayesvarWarning)  # of short samples and short chains
    if not options.counts:
        sweep()
    runs = [study(SHORT_FITS if options.short else FITS)]
    if not options.short:
        runs += wide_jobs()
        with counting(decisions=False) as counts:
            for job in every_kind():
                job()
        runs.append(counts)
        reached = {own for each in runs for own, _ in each.programs}
        reached = reached.union(*(each.on_host for each in runs))
        missed = sorted(own.name for own in every_program() - reached)
        check("Programs that no job reaches", len(missed), not missed, ", ".join(missed) or "0")
    if not options.counts:
        programs = {call: rows for each in reversed(runs) for call, rows in each.programs.items()}
        compile_all(programs, (4,) if options.short else (1, 4))
    sys.exit(f"Over budget: {'; '.join(exceeded)}." if exceeded else 0)


if __name__ == "__main__":
    main()
