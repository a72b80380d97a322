"""The default sampler against a long Metropolis run, where it is hardest: just after a crash.

Each series of the panel is fitted, at 1%, to the days that end with each of its largest falls.
The Swiss franc's series are also fitted to the start and the end of its floor against the euro.

Run: python -m experiments.accuracy --data DIR [--falls 2] [--days 2500]
"""

import warnings

import numpy as np
import pandas as pd

import bayesvar as bv
from bayesvar.engine.threads import in_parallel
from experiments.markets import panel, parser

MIN_DAYS, BAND = 500, ["var", "var_low", "var_high"]
FRANC_DAYS = ("2011-09-06", "2015-01-14", "2015-01-15")
TOLERANCES = [0.02, 0.05, 0.05]
LONG_RUN = {"method": "metropolis", "warmup": 3000, "draws": 12_000, "seed": 1}  # 16 chains


def last_days(name: str, returns: pd.Series, falls: int) -> set[pd.Timestamp]:
    days = set(returns.iloc[MIN_DAYS:].nsmallest(falls).index)
    return days | {*map(pd.Timestamp, FRANC_DAYS)} if "CHF" in name else days


def compared(returns: pd.Series, model: str) -> dict[str, object]:
    ours, long = bv.fit(returns, model), bv.fit(returns, model, **LONG_RUN)
    gaps = (ours.forecast()[BAND] / long.forecast()[BAND] - 1).abs()
    if (gaps > TOLERANCES).any():  # where the interval is very wide, that run is noisy too
        long = bv.fit(returns, model, **LONG_RUN | {"draws": 120_000, "chains": 32})
        gaps = (ours.forecast()[BAND] / long.forecast()[BAND] - 1).abs()
    return {
        "series": returns.name,
        "day": returns.index[-1].date(),
        **gaps,
        "outside": bool((gaps > TOLERANCES).any()),
        "flagged": not ours.converged,
        "tempered": "pareto_k" not in ours.diagnostics,
        "long_run_flagged": not long.converged,
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--falls", type=int, default=2)
    arguments.add_argument("--days", type=int, default=2500, help="the most training days")
    arguments.add_argument("--models", nargs="+", default=["as", "tcav"])
    options = arguments.parse_args()
    warnings.simplefilter("ignore", bv.BayesvarWarning)
    samples = [
        returns.loc[:day].iloc[-options.days :]
        for name, returns in panel(options.data, fewest=MIN_DAYS + 1)[0].items()
        for day in sorted(last_days(name, returns, options.falls))
    ]
    for model in options.models:
        table = pd.DataFrame(in_parallel(lambda y, model=model: compared(y, model), samples))
        sound = table[~table["flagged"] & ~table["long_run_flagged"]]
        counts = table[["tempered", "flagged", "long_run_flagged"]].sum().to_dict()
        print(f"{model}: {len(table)} fits, {counts}; gaps where neither is flagged:")
        print(sound[BAND].quantile([0.5, 0.95, 1]).map("{:.2%}".format))
        listed = table[np.any([table[c] for c in ("outside", "flagged", "long_run_flagged")], 0)]
        print(listed.round(3).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
