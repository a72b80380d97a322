"""`learn_prior`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.checks import check_count
from bayesvar.data.calendar import days_of
from bayesvar.data.series import as_returns, split_markets
from bayesvar.engine.devices import find, placed
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.execution.progress import progress_bar
from bayesvar.fitting.inputs import inputs_by_market
from bayesvar.fitting.options import check_length
from bayesvar.fitting.position import Position
from bayesvar.forecasters.har.learning import ALPHAS, learn_priors
from bayesvar.forecasters.har.prior import LearntPrior, load_prior, prior_at_level, tabulated
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.inference.inputs import robust_scale

MIN_SHARE = 1.5 * max(ALPHAS)  # of the days, on which a market must fall, and rise


def learn_prior(
    markets: pd.DataFrame | Mapping[Any, Any],
    model: str = "har",
    *,
    ranges: Mapping[Any, pd.DataFrame | pd.Series] | None = None,
    start: LearntPrior | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: bool = False,
) -> LearntPrior:
    """Learn, by empirical Bayes, how a model's coefficients vary across markets.

    It makes eight fits of each market: long and short, at four VaR levels from 0.1% to 10%.

    Parameters
    ----------
    markets
        Daily returns of two or more markets, in any units. Leave out the days that a later
        backtest will forecast.
    model
        "har", or "har(ranges=False)".
    ranges
        By market, as in `backtest`. A market without them is learnt from its closes.
    start
        What is believed beforehand, and so stands where the markets say little. By default, the
        prior that `har` comes with.
    seed, device, progress
        As in `backtest`.

    Returns
    -------
    LearntPrior
        For `prior=` in `fit` and `backtest`.

    Examples
    --------
    >>> import bayesvar as bv
    >>> book = {name: bv.example(name)[:"2002"] for name in ("sp500", "nasdaq")}
    >>> prior = bv.learn_prior(book, "har")
    >>> prior.markets, prior.last_day
    (2, '2002-12-31')
    """
    forecaster, seed = get_forecaster(model), check_count("seed", seed, 0)
    if not forecaster.has_learnt_prior:
        raise InputError(f"learn_prior is for the model har; got {forecaster.name}.")
    if not isinstance(start := start or load_prior(), LearntPrior):
        raise InputError(f"start must be a LearntPrior, as load_prior gives; got {start!r}.")
    given = split_markets(markets)
    own, held = inputs_by_market({"ranges": ranges}, list(given), [forecaster]), []
    for name, values in given.items():
        try:
            returns = as_returns(values)
            check_length(len(returns))
            _check_two_sided(returns.to_numpy())
            held.append(Position.of(returns, "long", own[name], [forecaster], name))
        except InputError as error:
            warn(f"{name} is left out of the prior. {error}", DataWarning)
    if len(held) < 2:
        raise InputError(
            f"learn_prior needs at least two markets that can be fitted, and got {len(held)}. "
            "Pass a DataFrame or a dict of returns."
        )

    # A pair or a yield can be quoted either way, so each side is a market like any other.
    samples = [replace(p, side=s).sample() for p in held for s in ("long", "short")]
    starts, fits = [prior_at_level(start, alpha) for alpha in ALPHAS], len(ALPHAS) * len(samples)
    with placed(find(device, fits)), progress_bar("Learning", fits, progress) as tick:
        priors = learn_priors(samples, starts, seed, tick)
    mean, sd, shortfall = (
        tabulated(np.array(field)) for field in list(zip(*priors, strict=True))[:3]
    )
    indexes = [position.returns.index for position in held]
    ends = [str(days_of(x[-1:])[0]) for x in indexes if isinstance(x, pd.DatetimeIndex)]
    days = sum(map(len, indexes))
    return LearntPrior(ALPHAS, mean, sd, shortfall, len(held), days, max(ends, default=None))


def _check_two_sided(returns: np.ndarray) -> None:
    """Both sides are learnt from, and each must have a positive VaR at every level."""
    robust_scale(returns)
    rarer, share = min(
        [("falls", np.mean(returns < 0)), ("rises", np.mean(returns > 0))], key=lambda x: x[1]
    )
    if share < MIN_SHARE:
        raise InputError(
            f"It {rarer} on only {share:.0%} of its days, like a money-market fund, so it says "
            f"nothing of other markets' tails. A market needs {MIN_SHARE:.0%} either way."
        )
