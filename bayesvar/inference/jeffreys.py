"""The factor that turns independent normal priors into the weak prior.

Far more sets of coefficients fit about equally well at a low persistence than at a high one, and
at a high VaR than at a low one. A prior that is nearly flat therefore pulls the persistence down
and VaR up. Jeffreys' prior undoes that, but costs a sweep of gradients for each draw. For a linear
recursion with d coefficients it is close to

    (1 - persistence)^-a * level^(-b d) * variation^c,

where level is the long-run mean of VaR, and variation its standard deviation over that mean. The
exponents were tuned by simulation until intervals covered. docs/inference.md states the whole.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.models.base import Array, Coefficients, Day, Model
from bayesvar.models.persistence import Form, days_of, form_of

# a is the first plus d times the second. It is the third where only the persistence is known.
PERSISTENCE_EXPONENT, PER_COEFFICIENT, EXPONENT_ALONE = 1.5, 0.5, 2.5
LEVEL_EXPONENT, VARIATION_EXPONENT = 1.5, 1.5  # b and c
# d stops here, since further coefficients are older lags, which their own priors hold.
LARGEST_SIZE = 6
# The factor peaks about NEAR_ONE * WIDENING^d short of a persistence of 1, and falls to zero there.
# Closer in, the posterior is a narrow funnel, which costs a sampler more in more dimensions.
NEAR_ONE, WIDENING = 0.0022, 1.5
# How far a regime's persistence is expected to lie from the mean of the regimes'.
REGIME_SD = 0.15
# The level is VaR's mean over about this many days from a usual start, which keeps it finite.
LEVEL_DAYS = 100
# A lower level, as a share of the usual VaR, gains no more weight; a lower variation loses no more.
LOWEST_LEVEL, LEAST_VARIATION = 0.8, 0.05
# How far, as a share, a market's level lies from the usual VaR.
LEVEL_SD = 0.2
# Two falls and two rises, with the mean size and the mean square of normal returns.
RETURNS = np.array([-1.4, -0.2, 0.2, 1.4])
VARS = (2.0, 3.0)  # between which the step's slope is taken


class Line(NamedTuple):
    """Tomorrow's VaR, or its square, as a line in today's, after each of `RETURNS`.

    These are lists, since XLA makes a kernel of each stack or mean, but fuses sums of terms.
    """

    intercepts: list[Array]
    slopes: list[Array]

    @property
    def left(self) -> Array:
        """What the persistence leaves of 1."""
        return jnp.maximum(1 - _mean(self.slopes), 0)

    def level(self, start: Array) -> Array:
        return (_mean(self.intercepts) + start / LEVEL_DAYS) / (self.left + 1 / LEVEL_DAYS)


def corrected_form(model: Model) -> Form | None:
    """None for a model whose weak prior has no factor.

    That is one with a true likelihood, even in part, with several series, with no persistence to
    be found, or with a user's own prior for it.
    """
    score = model.score
    if not (model.is_working and model.hints.recursive) or score.scored or score.extra_log_density:
        return None
    form = form_of(model)
    if form is None or any(model.parameters[row].user_prior is not None for row in form.shares):
        return None
    return form._replace(size=min(form.size, LARGEST_SIZE))


def log_factor(model: Model, params: Array, scale: Array, alpha: Array) -> Array:
    """The logarithm of the weak prior over the normal one, for (parameter, ...) `params`."""
    if (form := corrected_form(model)) is None:
        return jnp.zeros_like(params[0])
    b = model.in_units(params, 1 / scale)
    near_one = NEAR_ONE * WIDENING**form.size
    if form.degree is None:
        persistence = sum(share * b[row] for row, share in form.shares.items())
        exponent = max(EXPONENT_ALONE - form.long_run, 0)
        total = -exponent * jnp.log(jnp.abs(1 - persistence) + near_one)
    else:
        line = _line(model, form.degree, b)
        exponent = PERSISTENCE_EXPONENT + PER_COEFFICIENT * form.size - form.long_run
        square = _mean([slope**2 for slope in line.slopes])
        # Where this reaches zero VaR has no finite variance: a run in one regime can multiply it.
        room = 1 - jnp.sqrt(square + 1e-12)
        total = 2 * jnp.log(room) - (exponent + 2) * jnp.log(line.left + near_one)
        total -= (square - _mean(line.slopes) ** 2) / (2 * REGIME_SD**2)
        total += _log_level_and_variation(line, alpha, form.size, form.degree)
    for p, value in zip(model.parameters, b, strict=True):
        if p.weak_sd is not None and p.user_prior is None:
            total += (value - p.mean) ** 2 * (p.sd**-2 - p.weak_sd**-2) / 2
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def log_guess(model: Model, params: Array, scale: Array, alpha: Array) -> Array:
    """Log weights that turn draws near the normal prior into a first guess at the posterior."""
    form = corrected_form(model)
    if form is None or form.degree is None:
        return jnp.zeros_like(params[0])
    usual = _usual_var(alpha) ** form.degree
    level = _line(model, form.degree, model.in_units(params, 1 / scale)).level(usual)
    surprise = (level / usual - 1) / (form.degree * LEVEL_SD)
    return log_factor(model, params, scale, alpha) - surprise**2 / 2


def _usual_var(alpha: Array) -> Array:
    """That of a logistic distribution of variance 1, and not too near zero."""
    return jnp.maximum(0.55 * jnp.log(1 / alpha - 1), 0.25)


def _log_level_and_variation(line: Line, alpha: Array, size: int, degree: int) -> Array:
    intercepts, usual = line.intercepts, _usual_var(alpha) ** degree
    level = jnp.maximum(line.level(usual), LOWEST_LEVEL**degree * usual)
    # The variance of a day's news is that between a small and a large return of one sign.
    news = ((intercepts[0] - intercepts[1]) ** 2 + (intercepts[3] - intercepts[2]) ** 2) / 8
    squared = news / (2 * (line.left + 1 / LEVEL_DAYS) * (degree * level) ** 2)
    by_level = -LEVEL_EXPONENT * size / degree * jnp.log(level)
    return by_level + VARIATION_EXPONENT / 2 * jnp.log(squared + LEAST_VARIATION**2)


def _line(model: Model, degree: int, b: Coefficients) -> Line:
    # The returns repeat, so that a model with lags finds earlier ones.
    exog = -np.sign(RETURNS)[:, None] * np.ones(max(model.data.exog_columns, 1))
    repeated = days_of(model, np.tile(RETURNS, 4), np.tile(exog, (4, 1)))

    def after(var: float, day: Day) -> Array:
        state = model.step(b, model.start(b, jnp.full_like(b[0], var)), day)
        return model.var(b, state) ** degree

    days = [jax.tree.map(lambda x, i=i: x[i], repeated) for i in range(-len(RETURNS), 0)]
    low, high = ([after(var, day) for day in days] for var in VARS)
    below, above = (var**degree for var in VARS)
    slopes = [(y - x) / (above - below) for x, y in zip(low, high, strict=True)]
    return Line([x - below * slope for x, slope in zip(low, slopes, strict=True)], slopes)


def _mean(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0]) / len(terms)
