"""`Study`: what each replication gave, and the summary with its Monte Carlo errors."""

from typing import Any

import numpy as np
import pandas as pd

PATH_ERRORS = ("path_mae", "path_medae", "path_rmse")

KEYS = ["method", "alpha", "days"]  # the last only in a study of several sample sizes
STATISTICS = ("mean", "bias", "sd", "rmse", "coverage")
COLUMNS = [
    *("quantity", "used", "flagged", "failed", "true", "median"),
    *(name + suffix for name in STATISTICS for suffix in ("", "_mcse")),
]


class Study:
    """The result of `bayesvar.study`.

    Attributes
    ----------
    results : pandas.DataFrame
        A row for each method, alpha and replication: its seeds, `status`, forecast and truth.
        If the study was given a list of `days`, every table has that column too.
    coefficients : pandas.DataFrame
        A row for each coefficient of each of those fits.
    settings : dict
        The options of the study.
    """

    def __init__(
        self, results: pd.DataFrame, coefficients: pd.DataFrame, settings: dict[str, Any]
    ) -> None:
        self.results, self.coefficients, self.settings = results, coefficients, settings

    def summary(self, *, flagged: bool = True) -> pd.DataFrame:
        """Bias, spread and coverage over the replications.

        Parameters
        ----------
        flagged
            Whether to average flagged fits with the others. They are counted either way, and
            so are failed fits, which have nothing to average.

        Returns
        -------
        pandas.DataFrame
            A row for each method, alpha, sample size and quantity. `used` is the number of fits
            behind it, and each `_mcse` is the Monte Carlo standard error of the column before it.

        Examples
        --------
        >>> import bayesvar as bv
        >>> summary = bv.study("gcc", "hs", replications=3, days=300, alpha=0.05).summary()
        >>> summary.set_index("quantity").loc["var", "used"].item()
        3
        """
        rows, keys = [], [key for key in KEYS if key in self.results]
        for key, fits in self.results.groupby(keys, sort=False):
            sound, failed = fits["status"] == "ok", fits["status"] == "failed"
            counts = {"flagged": int((~sound & ~failed).sum()), "failed": int(failed.sum())}
            head = dict(zip(keys, key, strict=True)) | counts
            kept = fits[~failed if flagged else sound]
            own = self.coefficients.merge(kept[[*keys, "replication"]])
            quantities = [
                (name, _describe(*(group[c] for c in ("estimate", "true", "low", "high"))))
                for name, group in own.groupby("parameter", sort=False)
            ]
            for name in ("var", "es"):
                columns = name, f"true_{name}", f"{name}_low", f"{name}_high"
                quantities.append((name, _describe(*(kept[column] for column in columns))))
            quantities.append(("hit", _describe(kept["hit"], head["alpha"])))
            quantities += [(name, _describe(kept[name])) for name in PATH_ERRORS]
            rows += [head | {"quantity": name} | statistics for name, statistics in quantities]
        return pd.DataFrame(rows, columns=[*keys, *COLUMNS])

    def __repr__(self) -> str:
        hidden = ["median", "mean_mcse", "sd_mcse", "rmse", "rmse_mcse"]
        shown = self.summary().drop(columns=hidden)
        return shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-")


def _describe(
    estimate: Any, true: Any = np.nan, low: Any = np.nan, high: Any = np.nan
) -> dict[str, float]:
    table = np.array(np.broadcast_arrays(estimate, true, low, high), float)
    estimate, true, low, high = table[:, np.isfinite(table[0])]
    statistics: dict[str, float] = {"used": len(estimate)}
    if not len(estimate):
        return statistics
    known = np.isfinite(true).all()
    error = estimate - true if known else estimate
    statistics |= {"median": float(np.median(estimate)), **_mean("mean", estimate)}
    if len(error) > 1:
        statistics |= _root("sd", (error - error.mean()) ** 2 * len(error) / (len(error) - 1))
    if not known:
        return statistics
    statistics["true"] = true[0] if np.ptp(true) == 0 else true.mean()
    statistics |= _mean("bias", error) | _root("rmse", error**2)
    if np.isfinite(high - low).any():
        # A fit that could give no interval has not covered.
        statistics |= _mean("coverage", (low <= true) & (true <= high))
    return statistics


def _mean(name: str, values: np.ndarray) -> dict[str, float]:
    error = values.std(ddof=1) / len(values) ** 0.5 if len(values) > 1 else np.nan
    return {name: float(values.mean()), f"{name}_mcse": float(error)}


def _root(name: str, squares: np.ndarray) -> dict[str, float]:
    """The root of a mean, with an error by the delta method, which assumes no normality."""
    mean, error = _mean(name, squares).values()
    return {name: mean**0.5, f"{name}_mcse": error / (2 * mean**0.5) if mean else error}
