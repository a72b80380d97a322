"""Yu, Li and Jin's (2010) direct-VaR models: indirect GARCH by threshold, and as a mixture."""

from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesvar.checks import check_flag
from bayesvar.models.base import (
    About,
    Array,
    Coefficients,
    Context,
    Data,
    Day,
    Hints,
    Model,
    Parameter,
    check_loss,
    lagged,
)
from bayesvar.models.indirect import IG, root, square
from bayesvar.models.threshold import THRESHOLD, TIG, between_quartiles, switch, threshold_slices

SOURCE = "Yu, Li and Jin (2010)"
DELAYS = (1, 2, 3)


class Tally(NamedTuple):
    squared: Array
    # `squared` again, for `down_loss` alone. Two losses that share one recursion split the loop
    # into many kernels, which takes twice as long as running the recursion twice.
    twin: Array
    down_loss: Array  # the check loss of the days in the lower regime
    down_days: Array


def _as_a_variance(b: Coefficients) -> Array:
    return jnp.stack(b[:6]).min(axis=0) >= 0


def _delayed(b: Coefficients, returns: tuple[Array, ...]) -> Array:
    return jnp.where(b.delay < 1.5, returns[0], jnp.where(b.delay < 2.5, returns[1], returns[2]))


def _threshold_step(b: Coefficients, squared: Array, day: Day) -> Array:
    _, low, high, *earlier = day.exog
    level = _delayed(b, (day.ret, *earlier)) - b.threshold
    return between_quartiles(b, switch(b, squared, day.ret**2, level), low, high)


def _first_tally(_: Coefficients, first: Array) -> Tally:
    zero = jnp.zeros_like(first)
    return Tally(first**2, first**2, zero, zero)


def _tally_step(b: Coefficients, tally: Tally, day: Day) -> Tally:
    alpha, _, _, *earlier = day.exog
    was_down = _delayed(b, tuple(earlier)) <= b.threshold
    return Tally(
        _threshold_step(b, tally.squared, day),
        _threshold_step(b, tally.twin, day),
        tally.down_loss + was_down * check_loss(day.ret, jnp.sqrt(tally.twin), alpha),
        tally.down_days + was_down,
    )


def _normalised(tally: Tally, loss: Array, days: Array) -> Array:
    """The sum of the two regimes' mean losses, brought to the size of a summed loss."""
    up = (loss - tally.down_loss) / (days - tally.down_days)
    return (tally.down_loss / tally.down_days + up) * days / 2


def _regions(context: Context) -> np.ndarray:
    slices = threshold_slices(context, 8)
    regions = np.repeat(slices, len(DELAYS), axis=0)
    regions[:, :, 7] = np.tile(DELAYS, len(slices))[:, None]
    return regions


def threshold_garch(normalised: bool = True) -> Model:
    check_flag("normalised", normalised)
    delay = Parameter("delay", 2.0, 2.0, bounds=(0.501, 3.499), whole=True)
    model = Model(
        name="threshold-garch",
        parameters=(*TIG.parameters, THRESHOLD, delay),
        step=_threshold_step,
        start=square,
        var=root,
        stable=lambda b: TIG.stable(b) & _as_a_variance(b),
        data=Data(
            inputs=lambda returns, exog, context: [
                context.alpha,
                *context.quartiles,
                *(lagged(returns, lag) for lag in DELAYS),
            ]
        ),
        hints=Hints(regions=_regions),
        about=About(
            title="Threshold GARCH direct VaR",
            equation="tig, switching on whether the return of `delay` days before is <= threshold",
            source=SOURCE,
        ),
    )
    if not normalised:
        return model
    return replace(
        model,
        step=_tally_step,
        start=_first_tally,
        var=lambda b, tally: root(b, tally.squared),
        score=model.score._replace(total=_normalised),
    )


def _mixture_step(b: Coefficients, var: Array, day: Day) -> Array:
    first = jnp.sqrt(b.intercept_1 + b.slope_1 * day.ret**2 + b.persistence_1 * var**2)
    second = jnp.sqrt(b.intercept_2 + b.slope_2 * day.ret**2 + b.persistence_2 * var**2)
    return b.weight * first + (1 - b.weight) * second


def _mixture_stable(b: Coefficients) -> Array:
    # Swapping the components changes nothing, so the one with the lower intercept comes first.
    mean = b.weight * b.persistence_1 + (1 - b.weight) * b.persistence_2
    return _as_a_variance(b) & (mean < 1) & (b.intercept_1 <= b.intercept_2)


def first_component_share(
    params: np.ndarray, returns: np.ndarray, var: np.ndarray, alpha: float
) -> float:
    """The paper's first stage: the mean probability that a day came from the first component."""
    terms = np.stack([np.ones(len(returns) - 2), var[1:-1] ** 2, returns[1:-1] ** 2])
    sds = np.sqrt(params[:6].reshape(2, 3) @ terms + 1e-300) / -NormalDist().inv_cdf(alpha)
    log_density = -np.log(sds) - 0.5 * np.minimum(np.abs(returns[2:]) / sds, 1e3) ** 2
    odds = np.exp(log_density - log_density.max(axis=0)) * [[params[6]], [1 - params[6]]]
    return float(np.mean(odds[0] / odds.sum(axis=0)))


MIXTURE_GARCH = Model(
    name="mixture-garch",
    parameters=(
        *(p._replace(name=f"{p.name}_{k}") for k in (1, 2) for p in IG.parameters),
        Parameter("weight", 0.5, 0.5, bounds=(0.0, 1.0)),
    ),
    step=_mixture_step,
    stable=_mixture_stable,
    about=About(
        title="Mixture GARCH direct VaR",
        equation="weight ig_1 + (1 - weight) ig_2, both from the same V",
        source=SOURCE,
    ),
)
