"""A posterior as arviz's groups, in the container of whichever generation is installed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvar.errors import InputError
from bayesvar.evaluation.losses import check_loss
from bayesvar.forecasters.base import Estimate
from bayesvar.inference.calibration import reference_power

BY_DRAW = ("chain", "draw")
# Each draw's path is worked out for at most about this many, and for so many at a time.
MOST_DRAWS, DRAWS_TOGETHER = 8192, 256
# All draws share the first day's VaR, and arviz 1 refuses a term that never varies.
TIE_BREAK = 1e-6


def to_arviz(
    estimate: Estimate,
    posterior: xr.Dataset,
    returns: pd.Series | pd.DataFrame,
    sign: int,
    alpha: float,
    log_likelihood: bool,
) -> Any:
    """See `Fit.to_arviz`. `sign` turns the returns into the position's gains."""
    import arviz as az

    stats = {name: (BY_DRAW, values.copy()) for name, values in estimate.sample_stats().items()}
    table = returns.to_frame("returns") if isinstance(returns, pd.Series) else returns
    days = {"day": _labels(table.index)}
    observed = {str(name): ("day", column.to_numpy(copy=True)) for name, column in table.items()}
    groups: dict[str, Any] = {"posterior": posterior, "observed_data": xr.Dataset(observed, days)}
    if stats:
        groups["sample_stats"] = xr.Dataset(stats, posterior.coords)

    kept = {"draw": slice(None, None, -(-posterior[estimate.names[0]].size // MOST_DRAWS))}
    few = posterior.isel(kept)
    gains = sign * returns.to_numpy() if log_likelihood else None
    tomorrow, terms = _by_draw(estimate, few.to_dataarray().to_numpy(), gains, alpha)
    if tomorrow:
        figures = {name: (BY_DRAW, values) for name, values in tomorrow.items()}
        groups["predictions"] = xr.Dataset(figures, few.coords)
    if log_likelihood:
        if terms is None:
            raise InputError(
                f"{posterior.attrs['model']} has no log likelihood that other models share. "
                "Leave log_likelihood out, or fit a model of one series."
            )
        # arviz takes the posterior's effective draws to be those of the log likelihood.
        groups |= {
            name: groups[name].isel(kept) for name in {"posterior", "sample_stats"} & {*groups}
        }
        by_day = {"returns": ((*BY_DRAW, "day"), terms)}
        groups["log_likelihood"] = xr.Dataset(by_day, {**few.coords, **days})
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def daily_log_likelihood(gains: np.ndarray, var: np.ndarray, alpha: float) -> np.ndarray:
    """The Skewed-Laplace log density of each day's gain, given (..., day) VaRs.

    Its scale is the one that calibration would give a constant VaR. That depends on the gains and
    the level alone, so two models' sums differ by the same multiple of their check losses.
    """
    constant = np.full(len(gains), -np.quantile(gains, alpha))
    rate = reference_power(alpha) / check_loss(gains, constant, alpha).mean()
    excess = gains + var
    return np.log(rate * alpha * (1 - alpha)) - rate * excess * (alpha - (excess < 0))


def _by_draw(
    estimate: Estimate, params: np.ndarray, gains: np.ndarray | None, alpha: float
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Tomorrow's VaR and ES as (chain, draw), and the (chain, draw, day) terms of any `gains`."""
    flat, shape = params.reshape(len(params), -1), params.shape[1:]
    count, lasts, terms = flat.shape[1], [], []
    for begin in range(0, count, DRAWS_TOGETHER):
        # The last batch repeats a draw, so that one program serves them all.
        batch = np.arange(begin, begin + DRAWS_TOGETHER).clip(max=count - 1)
        paths = estimate.paths_by_draw(flat[:, batch], slice(-1 if gains is None else 0, None))
        if paths is None:
            return {}, None
        lasts.append(paths[:, -1].copy())
        if gains is not None:
            terms.append(daily_log_likelihood(gains, paths[0, :-1].T, alpha))
    var, *es = np.concatenate(lasts, axis=1)[:, :count].reshape(-1, *shape)
    if not es:  # a model with none of its own takes ES as a multiple of VaR
        forecast = estimate.forecast(0.9)
        es = [var * (forecast.es / forecast.var)]
    tomorrow = {"var": var, "es": es[0]}
    if not terms:
        return tomorrow, None
    by_day = np.concatenate(terms)[:count] + np.linspace(0, TIE_BREAK, count)[:, None]
    return tomorrow, by_day.reshape(*shape, -1)


def _labels(index: pd.Index) -> np.ndarray:
    """Dates without their zone, which netCDF cannot hold; otherwise the days' numbers."""
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return np.arange(len(index))
