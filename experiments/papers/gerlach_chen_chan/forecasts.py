"""The forecasts: the paper's 500 days, which are timed, and the years after them."""

import time
from collections.abc import Iterable
from functools import partial

import pandas as pd

from experiments.papers.gerlach_chen_chan import methods
from experiments.papers.harness import Run

CLOCKS = ["seconds", "cpu_seconds"]


def paper_forecasts(run: Run, labels: Iterable[str]) -> pd.DataFrame:
    """Each row also has the time that its method took, on all markets and at both levels."""
    histories = methods.histories(run)
    markets = {name: y.iloc[: methods.paper_end(run, y)] for name, y in histories.items()}

    def timed(label: str) -> pd.DataFrame:
        wall, cpu = time.perf_counter(), time.process_time()
        table = methods.forecast(label, markets, methods.paper_days(run), histories["sp500"])
        return table.assign(
            seconds=time.perf_counter() - wall, cpu_seconds=time.process_time() - cpu
        )

    tables = [run.once(f"paper/{label}", partial(timed, label)) for label in labels]
    return pd.concat(tables, ignore_index=True)


def later_forecasts(run: Run, labels: Iterable[str], period: str) -> pd.DataFrame:
    """Training still starts in 2001, and the days that the paper tests on are left out."""
    histories, years = methods.histories(run), slice(*period.split("-"))

    def one(label: str, name: str) -> pd.DataFrame:
        returns = histories[name].loc[: years.stop]
        days = len(returns.iloc[methods.paper_end(run, returns) :].loc[years])
        return methods.forecast(label, {name: returns}, days, histories["sp500"])

    tables = [
        run.once(f"{period}/{label}-{name}", partial(one, label, name))
        for label in labels
        for name in histories
    ]
    return pd.concat(tables, ignore_index=True)


def timing(run: Run) -> None:
    """Make every forecast of the paper's Tables 3 to 6, and record how long that took."""
    forecasts = paper_forecasts(run, methods.chosen(run, methods.TWELVE))
    by_method = forecasts.groupby("model", sort=False)
    table = by_method[CLOCKS].first().assign(forecasts=by_method.size())
    table.loc["all"] = table.sum()
    run.table("timing", table.astype({"forecasts": int}).reset_index())
