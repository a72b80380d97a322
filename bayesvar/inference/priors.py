"""Independent priors: a normal for each coefficient, or a user's numpyro distribution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.checks import check_choice
from bayesvar.cpu import on_cpu
from bayesvar.errors import InputError
from bayesvar.inference.rng import RngCounter, normals
from bayesvar.models.base import Array, Model, Parameter


class UserPrior(NamedTuple):
    """A user's prior. It describes the coefficient times unit^units times `factor`."""

    distribution: Any
    factor: float


_with_user_priors: dict[Any, Model] = {}


def check_distributions(prior: Mapping[str, Any]) -> Any:
    """Return scalar numpyro distributions by parameter name, or "weak" if there is none."""
    from numpyro.distributions import Distribution

    for name, given in prior.items():
        if not isinstance(given, Distribution) or given.shape() != () or given.is_discrete:
            raise InputError(
                f"The prior for {name} must be a continuous numpyro distribution of one number, "
                f"such as numpyro.distributions.Normal(0, 1); got {given!r}."
            )
        try:
            with on_cpu():
                given.sample(jax.random.key(0))
        except NotImplementedError:
            raise InputError(
                f"The prior for {name} cannot be drawn from. Use a proper one, or prior='flat'."
            ) from None
    return dict(prior) or "weak"


def with_user_priors(model: Model, priors: Mapping[str, Any], factors: np.ndarray) -> Model:
    """The model with these priors. Equal priors give the same object, so it compiles once."""
    for name in priors:
        check_choice(f"parameter of {model.name}:", name, model.names)
    own = [
        UserPrior(priors[name], float(factor)) if name in priors else None
        for name, factor in zip(model.names, factors, strict=True)
    ]
    leaves, structure = jax.tree.flatten(own)
    key = (model, str(structure), *(np.asarray(leaf).tobytes() for leaf in leaves))
    parameters = tuple(
        p._replace(user_prior=given) for p, given in zip(model.parameters, own, strict=True)
    )
    return _with_user_priors.setdefault(key, replace(model, parameters=parameters))


def log_prior(model: Model, params: Array, scale: Array, unit: Array) -> Array:
    """The log density of (parameter, ...) `params` up to a constant, before any rejection."""
    total = log_user_priors(model, params, unit)
    for p, values in zip(model.parameters, params, strict=True):
        if p.user_prior is None:
            total -= 0.5 * ((values / scale**p.units - p.mean) / p.sd) ** 2
    return total


def log_user_priors(model: Model, params: Array, unit: Array) -> Array:
    """The part of the log prior that the user gave."""
    total = jnp.zeros_like(params[0])
    for p, values in zip(model.parameters, params, strict=True):
        if p.user_prior is not None:
            given, values = p.user_prior.distribution, values * _size(p, unit)
            inside = given.support(values)
            with jax.numpy_rank_promotion("allow"):  # numpyro's own code relies on it
                density = given.log_prob(
                    jnp.where(inside, values, given.support.feasible_like(values))
                )
            total += jnp.where(inside, density.astype(total.dtype), -jnp.inf)
    return total


def supported(model: Model, params: Array) -> Array:
    """Whether a draw is stable and within its bounds, which every prior asks.

    An explosive recursion can fit the past closely, by cancellation, and its forecasts are void.
    """
    allowed = model.stable(model.named(params))
    for p, values in zip(model.parameters, params, strict=True):
        if p.bounds is not None:
            allowed &= (p.bounds[0] <= values) & (values <= p.bounds[1])
    return allowed


def draw_prior(
    model: Model, stream: RngCounter, count: int, scale: Array, unit: Array
) -> tuple[RngCounter, Array]:
    """The next stream, and (parameter, draw) draws from the density of `log_prior`."""
    stream, uniforms = stream.uniforms(len(model.parameters), count)
    rows = []
    for p, noise in zip(model.parameters, normals(uniforms), strict=True):
        if p.user_prior is None:
            rows.append((p.mean + p.sd * noise) * scale**p.units)
        else:
            stream, key = stream.next_key()
            with jax.numpy_rank_promotion("allow"):
                drawn = p.user_prior.distribution.sample(key, (count,)) / _size(p, unit)
            rows.append(drawn.astype(scale.dtype))
    return stream, jnp.stack(rows)


def _size(p: Parameter, unit: Array) -> Array:
    return unit**p.units * p.user_prior.factor
