"""The power of the likelihood at which the posterior's spread is the estimator's true spread.

The Skewed-Laplace density is a working likelihood, not the distribution of the returns. Write a
return as s z, with s the day's fitted VaR. Equating the posterior covariance with the sandwich
gives

    power = mean check loss of z * density of z at its quantile / (alpha (1 - alpha))
            * mean(s)^2 / mean(s^2).

The last factor allows for turbulent days, which outweigh calm ones in the loss.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import digamma

from bayesvar.engine.rows import select
from bayesvar.engine.scan import mean_path
from bayesvar.inference.jeffreys import corrected_form
from bayesvar.inference.posterior import Target
from bayesvar.inference.summary import quantiles
from bayesvar.models.base import Array, Day, Model

# How far, in logarithms, the power for daily returns strays from that for Student-t(6) errors:
# at 1% it is 24% higher for normal errors and 21% lower for t(4).
REFERENCE_SPREAD = 0.25
# The density is read off the order statistics from half the quantile's rank to one and a half
# times that rank plus this many, which keeps it steady when the tail holds only ten points.
EXTRA_RANKS = 40
# A fitted VaR near zero is no scale to divide by.
SMALLEST_SCALE_SHARE = 0.2
RANK_BISECTIONS = 30
# The excesses beyond VaR have a variance of about this times their squared mean, for Student-t(6)
# errors. That counts as so many hits beside a sample's own.
USUAL_VARIATION, USUAL_HITS = 1.4, 20
# The share of what the hits say of their mean that is added to the joint likelihood, which holds
# some of it already. Set by simulation.
UNHELD_SHARE = 0.75
SMALLEST_HIT = 1.0001  # the quantile is itself one of the returns, and no hit
# With few hits the likelihood is skewed, and wider than its curvature says. So the power is
# multiplied by 1 + SKEW * coefficients / sqrt(hits), which was set by simulation.
SKEW = 0.25
# Without Jeffreys' factor a recursion's posterior leans toward a constant VaR. For VaR's interval
# to cover that error too, the power is instead divided by 1 + ALLOWANCE * alpha / sqrt(days), which
# was set by simulation. Beyond the cap on alpha the need does not grow.
ALLOWANCE, ALLOWANCE_ALPHA = 110, 0.05


@cache
def reference_power(alpha: float) -> float:
    """The power for Student-t(6) errors of constant scale, at which pilot fits run."""
    # Its distribution function is a polynomial in x = t / sqrt(6 + t^2), which spares each
    # process the loading of SciPy.
    low, high = -1.0, 0.0
    for _ in range(60):
        x = (low + high) / 2
        share = (1 + x) ** 3 * (8 - 9 * x + 3 * x**2) / 16
        low, high = (x, high) if share < alpha else (low, x)
    density = 15 / (16 * 6**0.5) * (1 - x**2) ** 3.5
    mean_loss = density * 6 / (5 * (1 - x**2))
    return float(mean_loss * density / (alpha * (1 - alpha)))


class Calibration(NamedTuple):
    """The fields of a `Target` that a pilot fit sets."""

    power: Array
    excess: Array
    excess_precision: Array


class Pilot(NamedTuple):
    """What a pilot fit shows."""

    power: Array
    z: Array  # each return over its VaR; zero outside the training days
    quantile: Array  # of `z`


def estimate_power(
    returns: Array, var: Array, inside: Array, alpha: Array, reference: Array, scaled: bool = False
) -> Array:
    """The power of `_pilot`, alone."""
    return _pilot(returns, var, inside, alpha, reference, scaled).power


def _pilot(
    returns: Array, var: Array, inside: Array, alpha: Array, reference: Array, scaled: bool
) -> Pilot:
    """For the returns of the days `inside`, given a pilot fit's VaR for each of them.

    `reference` is `reference_power(alpha)`. `scaled` says that the likelihood divides each day's
    loss by its scale, so that all weigh the same.
    """
    weights = inside.astype(returns.dtype)
    n = weights.sum()

    def mean(values: Array) -> Array:
        return jnp.where(inside, values, 0).sum() / n

    scale = jnp.maximum(var, SMALLEST_SCALE_SHARE * mean(jnp.abs(var)))
    z = jnp.where(inside, returns / scale, 0)
    low = jnp.maximum(jnp.round(alpha * n / 2), 1)
    high = jnp.minimum(jnp.round(1.5 * alpha * n) + EXTRA_RANKS, jnp.round((alpha + 0.2) * n))
    high = jnp.maximum(high, low + 1)
    ranks = jnp.stack([low, high, jnp.ceil(alpha * n)])
    lowest, highest = jnp.full((1, 3), z.min()), jnp.full((1, 3), z.max())
    found = quantiles(z[None, None], weights, ranks, lowest, highest, RANK_BISECTIONS)
    at_low, at_high, quantile = found[0]
    mean_loss = mean((z - quantile) * jnp.where(z < quantile, alpha - 1, alpha))
    # In a tail the quantile is nearly straight in log probability, with slope alpha / density.
    span = jnp.diff(digamma(ranks[:2]))[0]
    measured = mean_loss * span / ((1 - alpha) * (at_high - at_low))
    noise = (1 / low - 1 / high) / span**2  # the variance of log(slope)
    trust = REFERENCE_SPREAD**2 / (REFERENCE_SPREAD**2 + noise)
    power = reference * (measured / reference) ** trust
    if not scaled:
        power *= mean(scale) ** 2 / mean(scale**2)
    return Pilot(jnp.where((power > 0) & (power < jnp.inf), power, reference), z, quantile)


def _for_shortfall(pilot: Pilot, days: Array, alpha: Array) -> Calibration:
    """Calibrate the joint likelihood of VaR and ES, given the power that suits VaR alone."""
    z = pilot.z / pilot.quantile  # losses in VaRs
    excesses = jnp.where((z > SMALLEST_HIT) & (pilot.quantile < 0), z - 1, 0)
    hits = (excesses > 0).sum(dtype=z.dtype)
    mean = jnp.where(hits > 0, excesses.sum() / hits, 1)
    scatter = jnp.maximum((excesses**2).sum() / mean**2 - hits, 0)
    variation = (scatter + USUAL_HITS * USUAL_VARIATION) / (jnp.maximum(hits - 1, 0) + USUAL_HITS)
    # A hit pulls on a coefficient through VaR and through ES at once. So the power is the
    # curvature of a day's loss in log VaR, over the variance of its slope.
    ratio = 1 + mean
    curvature = 1 + pilot.power * (1 - alpha) / (alpha * ratio**2)
    tail = (1 - 2 * alpha) / alpha * (1 + variation * (mean / ratio) ** 2)
    power = curvature / (tail + (z**2).sum() / (days * ratio**2) - 1)
    power = jnp.where(hits > 0, jnp.clip(power, pilot.power / 2, pilot.power), pilot.power)
    return Calibration(power, jnp.log(mean), UNHELD_SHARE * hits / variation)


def calibrate(
    model: Model, params: Array, weights: Array, days: Day, target: Target, reference: Array
) -> Calibration:
    """For a target's days, with the mean path of some weighted draws as the pilot."""
    dates = jnp.arange(len(days.ret), dtype=np.int32)
    inside = (target.start <= dates) & (dates < target.stop)

    def of_series(model: Model, returns: Array, counted: Array) -> Calibration:
        var = mean_path(model, params, weights, days, target.start, target.stop, target.first)
        scaled, count = model.score.calibrates_density, counted.sum(dtype="f")
        pilot = _pilot(returns, var, counted, target.alpha, reference, scaled)
        found = Calibration(pilot.power, target.excess, target.excess_precision)
        if model.has_es:
            found = select(target.jeffreys, _for_shortfall(pilot, count, target.alpha), found)
        return found._replace(power=_for_few_days(model, found.power, count, target))

    if model.score.scored is None:
        return of_series(model, days.ret, inside)
    # The posterior's exponent is the power times the days, and each series adds to it by its own.
    total = np.float32(0)
    for i, (returns, weight) in enumerate(model.score.scored(days)):
        one = replace(model, var=lambda b, state, i=i: model.outputs(b, state)[i])  # type: ignore[misc]
        counted = inside & (weight > 0)
        share = counted.sum(dtype="f") / inside.sum(dtype="f")
        total += of_series(one, returns, counted).power * share
    return Calibration(total, target.excess, target.excess_precision)


def _for_few_days(model: Model, power: Array, days: Array, target: Target) -> Array:
    """Adjust a recursion's power, which is right for a long sample, to this one."""
    if not model.hints.recursive:
        return power
    lean = jnp.minimum(target.alpha, ALLOWANCE_ALPHA) / jnp.sqrt(days)
    widened = power / (1 + ALLOWANCE * lean)
    if (form := corrected_form(model)) is None:
        return widened
    skew = SKEW * form.size / jnp.sqrt(jnp.maximum(target.alpha * days, 1))
    return jnp.where(target.jeffreys, power * (1 + skew), widened)
