"""The speed of the main job, as ratios measured in one run. Run nothing else beside it.

Run: python -m experiments.speed --data DIR [--limit PROGRAM]
"""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import bayesvar as bv
from bayesvar.engine.program import program
from bayesvar.engine.scan import pad
from bayesvar.engine.threads import cores
from bayesvar.inference.posterior import Target, evaluate
from bayesvar.models.base import Day, Model
from bayesvar.models.threshold import TCAV
from experiments.baselines import PAPER_EVALUATIONS, arch_loop, paper_scheme, seconds
from experiments.markets import LAST_PAPER_DAY, market, parser

TEST_DAYS, PARTICLES, SWEEPS, ROUNDS = 500, 1024, 100, 5
PEAK_MEMORY = """
import bayesvar as bv
from experiments.baselines import peak_gigabytes
bv.fit(bv.simulate("gcc", 25_000)["return"], "tcav").var
print(peak_gigabytes())
"""


@program
def sweeps(model: Model, params: np.ndarray, days: Day, target: Target) -> jax.Array:
    def one(_: int, total: jax.Array) -> jax.Array:
        return evaluate(model, params + 1e-20 * total, days, target).loss.sum()

    return jax.lax.fori_loop(0, SWEEPS, one, np.float32(0))


def sweep_speed(returns: np.ndarray, limit: Path | None) -> None:
    """One core, alternating with the C program so that both meet the same noise."""
    params = np.repeat(np.float32([[0.1], [0.93], [0.2], [0.05], [0.9], [0.05]]), PARTICLES, 1)
    target = Target.of(
        start=0, stop=len(returns), first=2.5, alpha=0.01, power=1, scale=1, flat=False
    )
    arguments = TCAV, params, pad(returns, returns), target
    sweeps(*arguments)
    ours, theirs = [], []
    for _ in range(ROUNDS):
        ours.append(
            seconds(lambda: sweeps(*arguments), 9) * 1e9 / SWEEPS / PARTICLES / len(returns)
        )
        if limit:
            theirs.append(float(subprocess.check_output([limit.absolute()]).split()[-1]))
    print(f"sweep: {np.median(ours):.3f} ns for a day and a draw")
    if limit:
        print(f"  {np.median(np.divide(ours, theirs)):.2f} times C's {np.median(theirs):.3f} ns")


def backtest_speed(returns: pd.Series) -> None:
    values = returns.to_numpy()
    paper_scheme(values, 1, 1)
    loop = seconds(lambda: paper_scheme(values, TEST_DAYS, PAPER_EVALUATIONS))
    arch = seconds(lambda: arch_loop(values, TEST_DAYS))
    print(f"the paper's scheme in numba: {loop:.1f} s; arch refitted daily: {arch:.1f} s")

    def scores(calibrate: bool, seed: int) -> pd.DataFrame:
        return bv.backtest(returns, "tcav", calibrate=calibrate, seed=seed).scores

    for calibrate in (True, False):
        runs = [partial(scores, calibrate, seed) for seed in range(10 if calibrate else 4)]
        ours = np.median([seconds(run) for run in runs][1:])  # the first compiles
        print(
            f"backtest, calibrate={calibrate}: {ours:.3f} s, {loop / ours:.0f} times faster than "
            f"the loop and {arch / ours:.0f} than arch"
        )


def scaling() -> None:
    returns = bv.simulate("gcc", 25_000)["return"]
    short, long = (seconds(lambda y=y: bv.fit(y, "tcav"), 5) for y in (returns[:2500], returns))
    peak = float(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY]))
    print(f"fit: {short:.3f} s for 2,500 days, {long / short:.1f} times that for 25,000")
    print(f"peak memory at 25,000 days, compilation included: {peak:.2f} GB")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--limit", type=Path, help="a hand-vectorised C loop that prints its nanoseconds last"
    )
    options = arguments.parse_args()
    warnings.filterwarnings("ignore", module="arch")
    returns = market(options.data, "sp500", LAST_PAPER_DAY)
    print(f"Python {sys.version.split()[0]}, jax {jax.__version__}, {cores()} cores")
    sweep_speed(returns.to_numpy(), options.limit)
    backtest_speed(returns)
    scaling()


if __name__ == "__main__":
    main()
