"""VaR that rises after a hit and sinks slowly otherwise (Engle and Manganelli)."""

import jax
import jax.numpy as jnp

from bayesvar.checks import check_flag
from bayesvar.models.base import About, Array, Coefficients, Data, Day, Hints, Model, Parameter

# How sharply the smoothed hit turns from 0 to 1, for returns in percent.
GAIN = 10.0


def adaptive(hard: bool = False) -> Model:
    """The 2004 paper's smoothed hit, or with `hard` the 1999 paper's indicator."""
    check_flag("hard", hard)

    def step(b: Coefficients, var: Array, day: Day) -> Array:
        alpha, gain = day.exog
        excess = day.ret + var
        hit = (excess <= 0).astype(var.dtype) if hard else jax.nn.sigmoid(-gain * excess)
        return var + b.step * (hit - alpha)

    return Model(
        name="adaptive",
        parameters=(Parameter("step", 0.4, 0.8, units=1),),
        step=step,
        stable=lambda b: b.step > 0,
        data=Data(inputs=lambda returns, exog, context: [context.alpha, GAIN / context.percent]),
        # Every near miss bends the whole later path, so the loss is jagged even when smoothed.
        hints=Hints(smooth=False),
        about=About(
            title="Adaptive",
            equation=f"V + step ({'hit' if hard else '1 / (1 + exp(10 (y + V)))'} - alpha)",
            source="Engle and Manganelli (1999, 2004)",
        ),
    )


def _proportional(b: Coefficients, var: Array, day: Day) -> Array:
    gap = jnp.abs(day.ret) - var
    return var + jnp.where(gap > 0, b.rise, b.fall) * gap


PSA = Model(
    name="psa",
    # VaR exceeds |y| on nearly every day, so `fall` is far smaller than `rise`.
    parameters=(Parameter("rise", 0.2, 0.4), Parameter("fall", 0.0, 0.02)),
    step=_proportional,
    stable=lambda b: (b.rise > 0) & (b.fall > 0),
    about=About(
        title="Proportional symmetric adaptive",
        equation="V + rise max(|y| - V, 0) - fall max(V - |y|, 0)",
        source="Engle and Manganelli (1999)",
    ),
)
