"""The forecasting methods and the markets that they are tried on."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

import bayesvar as bv
from experiments.markets import FIRST_DAY, LAST_TRAINING_DAY, TEN, market
from experiments.papers.harness import Run

LEVELS = [0.01, 0.05]
TEST_DAYS, QUICK_TEST_DAYS = 500, 60
LAST_DAY = "2015-12-31"  # the last for which all ten markets were at hand
UNCALIBRATED = {"calibrate": False, "prior": "flat"}
CAVIAR = {"SAV": "sav", "AS": "as", "TCAV": "tcav", "TCAVx": "tcavx"}
GARCH = {"GARCH-n": "garch-n", "GARCH-t": "garch-t", "GJR": "gjr-n", "IGARCH": "igarch-n"}

# The options of `backtest`, by the paper's labels.
TWELVE: dict[str, dict[str, Any]] = {
    # The paper names no percentile rule. Hazen's is MATLAB's, and gives the published hit rates.
    "ST": {"models": "hs-25", "interpolation": "hazen"},
    "LT": {"models": "hs-100", "interpolation": "hazen"},
    **{label: {"models": model, "method": "smc"} for label, model in GARCH.items()},
    "RMetrics": {"models": "riskmetrics"},
    "GK": {"models": "smooth-mixture"},
    **{label: {"models": model, **UNCALIBRATED} for label, model in CAVIAR.items()},
}
CALIBRATED = {
    f"{label} calibrated": {"models": model, "prior": "normal"} for label, model in CAVIAR.items()
}
METHODS = TWELVE | CALIBRATED | {"ensemble": {"models": "ensemble", "prior": "normal"}}
QUICK = ("ST", "RMetrics", "TCAV", "TCAV calibrated")


def chosen(run: Run, methods: Mapping[str, Any]) -> list[str]:
    """The labels to run. Quick mode keeps to those that share one compiled model."""
    return [label for label in methods if not run.quick or label in QUICK]


def histories(run: Run) -> dict[str, pd.Series]:
    """Each market's returns, from the paper's first day to the end of the later study."""
    if run.data is None:
        return {name: bv.example(name).loc[FIRST_DAY:"2005-06"] for name in ("sp500", "nasdaq")}
    return {name: market(run.data, name, LAST_DAY) for name in TEN}


def paper_days(run: Run) -> int:
    return QUICK_TEST_DAYS if run.quick else TEST_DAYS


def paper_end(run: Run, returns: pd.Series) -> int:
    """The number of a market's days that the paper trains or tests on."""
    return len(returns.loc[:LAST_TRAINING_DAY]) + paper_days(run)


def forecast(
    label: str, markets: Mapping[str, pd.Series], test_days: int, us: pd.Series
) -> pd.DataFrame:
    """One method's forecasts of the last `test_days` days, estimated anew each day."""
    options = METHODS[label]
    exog = us if options["models"] == "tcavx" else None
    run = bv.backtest(dict(markets), alpha=LEVELS, test_days=test_days, exog=exog, **options)
    if run.errors:
        raise bv.InputError(f"{label} needs every market: {run.errors}")
    return run.forecasts.assign(model=label)
