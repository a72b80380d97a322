"""Two-regime recursions (Gerlach, Chen and Chan, 2011, equations 8 and 10).

The `_down` coefficients apply after a day on which the switch was at most zero, and the `_up`
coefficients otherwise.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from bayesvar.errors import InputError
from bayesvar.models.absolute import SAV
from bayesvar.models.base import About, Array, Coefficients, Context, Day, Model, Parameter
from bayesvar.models.indirect import IG

SOURCE = "Gerlach, Chen and Chan (2011)"
MIN_REGIME_DAYS = 10


def in_two_regimes(model: Model) -> tuple[Parameter, ...]:
    return tuple(
        parameter._replace(name=f"{parameter.name}_{regime}")
        for regime in ("down", "up")
        for parameter in model.parameters
    )


def switch(b: Coefficients, state: Array, news: Array, level: Array) -> Array:
    return jnp.where(
        level <= 0,
        b.intercept_down + b.slope_down * news + b.persistence_down * state,
        b.intercept_up + b.slope_up * news + b.persistence_up * state,
    )


def _forgets(b: Coefficients) -> Array:
    # One regime may amplify as long as the two, each met about half the time, contract.
    return jnp.abs(b.persistence_down * b.persistence_up) < 1


THRESHOLD = Parameter("threshold", 0.0, 0.5, units=1)
# The loss jumps as the threshold passes a return, so its range is searched in this many slices.
SLICES = 4


def between_quartiles(b: Coefficients, state: Array, low: Array, high: Array) -> Array:
    """Reject a threshold that leaves a regime less than a quarter of the training days."""
    return jnp.where((low <= b.threshold) & (b.threshold <= high), state, jnp.nan)


def threshold_slices(context: Context, size: int) -> np.ndarray:
    """Regions for `size` parameters, of which the seventh is the threshold."""
    edges = np.linspace(*context.quartiles, SLICES + 1)
    regions = np.full((SLICES, 2, size), np.inf) * [[-1], [1]]
    regions[:, 0, 6], regions[:, 1, 6] = edges[:-1], edges[1:]
    return regions


def with_estimated_threshold(model: Model) -> Model:
    def step(b: Coefficients, state: Array, day: Day) -> Array:
        state = switch(b, state, jnp.abs(day.ret) ** model.hints.degree, day.ret - b.threshold)
        return between_quartiles(b, state, *day.exog)

    return replace(
        model,
        parameters=(*model.parameters, THRESHOLD),
        step=step,
        data=model.data._replace(inputs=lambda returns, exog, context: list(context.quartiles)),
        hints=model.hints._replace(
            regions=lambda context: threshold_slices(context, len(model.parameters) + 1)
        ),
        about=model.about._replace(
            equation=model.about.equation.replace("y <= 0", "y <= threshold")
        ),
    )


def _own_return(b: Coefficients, var: Array, day: Day) -> Array:
    return switch(b, var, jnp.abs(day.ret), day.ret)


def _exogenous(b: Coefficients, var: Array, day: Day) -> Array:
    return switch(b, var, jnp.abs(day.ret), day.exog)


def _squared(b: Coefficients, squared: Array, day: Day) -> Array:
    return switch(b, squared, day.ret**2, day.ret)


def _check_both_regimes(_: np.ndarray, exog: np.ndarray) -> None:
    down = int(np.sum(exog.reshape(len(exog), -1)[:, 0] <= 0))
    if min(down, len(exog) - down) < max(MIN_REGIME_DAYS, 0.02 * len(exog)):
        raise InputError(
            f"The regime follows the sign of exog, which is at most zero on {down} of "
            f"{len(exog)} training days, so one regime is all but empty. Give returns rather "
            "than prices, or subtract your threshold from exog."
        )


TCAV = Model(
    name="tcav",
    parameters=in_two_regimes(SAV),
    step=_own_return,
    stable=_forgets,
    about=About(
        title="Threshold CAViaR",
        equation="sav, with the _down coefficients if y <= 0 and the _up ones otherwise",
        source=SOURCE,
    ),
)

TCAVX = replace(
    TCAV,
    name="tcavx",
    step=_exogenous,
    data=TCAV.data._replace(check=_check_both_regimes, exog_columns=1),
    about=TCAV.about._replace(
        title="Threshold CAViaR, exogenous switch",
        equation="sav, with the _down coefficients if exog <= 0 and the _up ones otherwise",
    ),
)

TIG = replace(
    IG,
    name="tig",
    parameters=in_two_regimes(IG),
    step=_squared,
    stable=_forgets,
    about=About(
        title="Threshold indirect GARCH",
        equation="ig, with the _down coefficients if y <= 0 and the _up ones otherwise",
        source=SOURCE,
    ),
)
