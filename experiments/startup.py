"""Whole processes, cold and warm, as multiples of `python -c "import jax, pandas"`."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import bayesvar

BASELINE = ["-c", "import jax, pandas"]
FORECAST = ["-m", "bayesvar", "forecast", "example:sp500"]
RISK = "risk example:sp500 example:nasdaq --weights 0.6,0.4 --notional 1000000 --out risk.html"
JOBS = {
    "risk": ["-m", "bayesvar", *RISK.split()],
    "forecast": FORECAST,
    "script": ["-c", "import bayesvar as bv; print(bv.fit(bv.example()).forecast())"],
    "forecast --model gjr-t": [*FORECAST, "--model", "gjr-t"],
    "forecast --model hs": [*FORECAST, "--model", "hs"],
}


def timed(arguments: list[str], cache: str) -> tuple[float, float]:
    """Wall and CPU seconds."""
    package = str(Path(bayesvar.__file__).parents[1])
    variables = os.environ | {"BAYESVAR_CACHE": cache, "PYTHONPATH": package}
    start, used = time.perf_counter(), sum(os.times()[2:4])
    line = [sys.executable, *arguments]
    subprocess.run(line, env=variables, cwd=cache, check=True, capture_output=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="warm runs of each job")
    parser.add_argument("--job", action="append", choices=JOBS, help="by default, all")
    options = parser.parse_args()
    compileall.compile_dir(Path(bayesvar.__file__).parent, quiet=1)  # as an installer does
    for name in options.job or JOBS:
        with tempfile.TemporaryDirectory() as cache:
            cold = timed(JOBS[name], cache)
            # In turns, so that a change in the machine's load falls on both.
            pairs = [
                (timed(BASELINE, cache), timed(JOBS[name], cache)) for _ in range(options.repeats)
            ]
        for clock, label in enumerate(("wall", "CPU")):
            base, warm = (median(pair[side][clock] for pair in pairs) for side in (0, 1))
            print(
                f"{name}, {label} time: cold {cold[clock] / base:.2f}, warm {warm / base:.2f} "
                f"times the imports' {base:.2f} s"
            )


if __name__ == "__main__":
    main()
