"""The panel test: `har` against GJR-GARCH-t, refitted every 50 days, on six asset classes.

Each series is forecast from 2015, or from its 1,001st return if that is later, on an expanding
window. A score is the geometric mean over series of the check loss over `gjr-t`'s. The constants
of `har` and its prior used none of these days.

Run: python -m experiments.panel --data DIR [--cases CASE...]
"""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.markets import panel, parser

FIRST_DAY, MIN_TRAINING, REFIT_EVERY, YEAR = "2015-01-01", 1000, 50, 250
ALPHAS, HORIZON, MARKET = (0.01, 0.05), 10, "index/sp500"


class Panel:
    def __init__(self, data: Path, every: int, threads: int) -> None:
        returns, self.ranges = panel(data)
        self.market = self.ranges[MARKET].assign(**{"return": returns[MARKET]})
        self.returns, self.data, self.threads = dict(list(returns.items())[::every]), data, threads

    def others(self, implied: bool) -> dict[str, Any]:
        """The S&P 500 with its ranges as `market`, and perhaps VIX as `implied`."""
        vix = pd.read_csv(self.data / "vix.csv", index_col=0, parse_dates=True).iloc[:, 0]
        return {"market": self.market, "implied": vix if implied else None}

    def scores(self, model: str, alphas: Any = ALPHAS, **options: Any) -> pd.DataFrame:
        def one(name: str) -> pd.DataFrame:
            ranges = self.ranges.get(name) if model == "har" else None
            return scores(self.returns[name], model, alphas, ranges=ranges, **options)

        with ThreadPoolExecutor(self.threads) as pool:
            return pd.concat(pool.map(one, self.returns))

    def garch(self, alphas: Any = ALPHAS, **options: Any) -> pd.DataFrame:
        return self.scores("gjr-t", alphas, refit_every=REFIT_EVERY, **options)


def test_days(returns: pd.Series) -> int:
    return min(len(returns.loc[FIRST_DAY:]), len(returns) - MIN_TRAINING)


def scores(returns: pd.Series, model: str, alphas: Any, **options: Any) -> pd.DataFrame:
    run = bv.backtest(returns, model, alphas, test_days(returns), **options)
    flagged = (run.forecasts["status"] != "ok").groupby(run.forecasts["alpha"]).sum()
    table = run.scores.set_index(["series", "alpha"])
    return table.assign(flagged=flagged[table.index.get_level_values("alpha")].to_numpy())


def summary(own: pd.DataFrame, baseline: pd.Series) -> pd.DataFrame:
    def figures(rows: pd.DataFrame) -> pd.Series:
        logs = np.log(rows["loss"] / baseline[rows.index]).droplevel("alpha")
        classes = np.exp(logs.groupby(lambda name: name.partition("/")[0]).mean())
        return pd.Series(
            {
                "score": np.exp(logs.mean()),
                **classes,
                "worst": np.exp(logs.max()),
                "worst series": logs.idxmax(),
                "wins": (logs < 0).mean(),
                "hits over expected": rows["ratio"].mean(),
                "Kupiec rejects": (rows["uc_p"] < 0.05).mean(),
                "flagged days": rows["flagged"].sum(),
                "days": rows["days"].sum(),
            }
        )

    return pd.DataFrame({alpha: figures(rows) for alpha, rows in own.groupby("alpha")})


def long(markets: Panel, model: str, **inputs: Any) -> pd.DataFrame:
    known = pd.read_csv(markets.data / "panel_losses.csv", index_col=["series", "alpha"])
    own = markets.scores(model, **inputs)
    if (own["days"] != known["test_days"][own.index]).any():
        raise SystemExit("The test days are not those of panel_losses.csv.")
    return summary(own, known["gjr-t"])


def noise(markets: Panel) -> pd.DataFrame:
    days = markets.market.index
    return long(
        markets, "har", market=pd.Series(np.random.default_rng(0).standard_t(5, len(days)), days)
    )


def shocks(markets: Panel) -> pd.DataFrame:
    """How often the 99% VaR is exceeded on the two days after a move of over twice it."""
    rates = []
    for name, y in markets.returns.items():
        options = {"test_days": test_days(y), "ranges": markets.ranges.get(name)}
        runs = (bv.backtest(y, "har", position=side, **options) for side in ("long", "short"))
        down, up = (run.forecasts for run in runs)
        large = np.flatnonzero(
            ((-down["return"] > 2 * down["var"]) | (up["return"] > 2 * up["var"]))[:-2]
        )
        rates += [(down["hit"] + up["hit"]).to_numpy()[np.union1d(large + 1, large + 2)] / 2]
    days = np.concatenate(rates)
    return pd.DataFrame({"days": [len(days)], "exceeded, mean of long and short": [days.mean()]})


def short(markets: Panel) -> pd.DataFrame:
    own = markets.scores("har", position="short")
    return summary(own, markets.garch(position="short")["loss"])


def year(markets: Panel) -> pd.DataFrame:
    own = markets.scores("har", 0.01, window=YEAR, refit_every=REFIT_EVERY)
    return summary(own, markets.garch(0.01, window=YEAR)["loss"])


def shortfall(markets: Panel) -> pd.DataFrame:
    """FZ0 loss a day at 2.5%. It is a logarithm, so differences compare across series."""
    own = markets.scores("har", 0.025)
    others = {"gjr-t": markets.garch(0.025), "as-es": markets.scores("as-es", 0.025)}
    gaps = pd.DataFrame({name: own["fz0"] - other["fz0"] for name, other in others.items()})
    rejects = (own["uc_p"] < 0.05).mean()
    return pd.DataFrame(
        {"har less it": gaps.mean(), "har wins": (gaps < 0).mean(), "Kupiec rejects har": rejects}
    )


def realised(markets: Panel) -> pd.DataFrame:
    """Six indices: check loss with five-minute realised variance, over that from closes."""
    own, closes = [], []
    for path in sorted((markets.data / "realised").glob("*.csv")):
        table = pd.read_csv(path, index_col=0, parse_dates=True)
        returns = table["return"].rename(f"index/{path.stem}")
        own.append(scores(returns, "har", ALPHAS, ranges=table["rv5"]))
        closes.append(scores(returns, "har", ALPHAS))
    return summary(pd.concat(own), pd.concat(closes)["loss"])


def horizon(markets: Panel) -> pd.DataFrame:
    """Ten-day VaR at 1% by simulation, over the one-day VaR times the square root of ten."""
    own, rooted = [], []
    for name, y in markets.returns.items():
        options = {"test_days": test_days(y) - HORIZON, "ranges": markets.ranges.get(name)}
        run = bv.backtest(y, "har", horizon=HORIZON, **options)
        daily = bv.backtest(y.iloc[: 1 - HORIZON], "har", **options).forecasts["var"].to_numpy()
        rule = bv.evaluate(run.forecasts["return"], HORIZON**0.5 * daily, 0.01, horizon=HORIZON)
        own.append(run.scores.set_index(["series", "alpha"]))
        rooted.append(pd.DataFrame([{**rule, "flagged": 0}], own[-1].index))
    tables = {"simulated": pd.concat(own), "square root": pd.concat(rooted)}
    baseline = tables["square root"]["loss"]
    return pd.concat({name: summary(each, baseline) for name, each in tables.items()}, axis=1)


def cost(markets: Panel) -> pd.DataFrame:
    """Seconds once compiled, the best of five, on the last 2,500 days of the S&P 500."""
    y, ranges = bv.example("sp500").iloc[-2500:], bv.read_ranges("example:sp500")

    def seconds(job: Callable[[], Any]) -> float:
        def once() -> float:
            start = time.perf_counter()
            job()
            return time.perf_counter() - start

        return min(once() for _ in range(6))

    def costs(model: str, **own: Any) -> dict[str, float]:
        earlier = bv.fit(y.iloc[:-1], model, **own)
        return {
            "fit": seconds(lambda: bv.fit(y, model, **own).forecast()),
            "update": seconds(lambda: earlier.update(y.iloc[-1:], **own).forecast()),
            "backtest": seconds(lambda: bv.backtest(y, model, test_days=1000, **own)),
        }

    table = pd.DataFrame({"as": costs("as"), "har": costs("har", ranges=ranges)})
    return table.assign(ratio=table["har"] / table["as"])


CASES: dict[str, Callable[[Panel], pd.DataFrame]] = {
    "ranges": partial(long, model="har"),
    "market": lambda markets: long(markets, "har", **markets.others(implied=False)),
    "both": lambda markets: long(markets, "har", **markets.others(implied=True)),
    "noise": noise,
    "shocks": shocks,
    "closes": partial(long, model="har(ranges=False)"),
    "as": partial(long, model="as"),
    "short": short,
    "shortfall": shortfall,
    "year": year,
    "realised": realised,
    "horizon": horizon,
    "cost": cost,
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments.add_argument("--every", type=int, default=1, help="take one series in this many")
    arguments.add_argument("--threads", type=int, default=1, help="series at a time")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", bv.BayesvarWarning)  # flagged days are counted instead
    markets = Panel(options.data, options.every, options.threads)
    for case in options.cases:
        table = CASES[case](markets).to_string(float_format="{:.4f}".format)
        print(f"\n{case}\n{table}", flush=True)


if __name__ == "__main__":
    main()
