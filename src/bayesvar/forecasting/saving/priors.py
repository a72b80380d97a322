"""Users' numpyro priors: the common families as data, and a way to recognise the others."""

from typing import Any

import jax
import numpy as np

from bayesvar.errors import InputError
from bayesvar.inference.priors import check_prior
from bayesvar.inference.saved import Saved

FAMILIES = {
    "Beta": ("concentration1", "concentration0"),
    "Cauchy": ("loc", "scale"),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "Laplace": ("loc", "scale"),
    "LogNormal": ("loc", "scale"),
    "Normal": ("loc", "scale"),
    "StudentT": ("df", "loc", "scale"),
    "Uniform": ("low", "high"),
}
PROBES = np.linspace(-6, 6, 9, dtype=np.float32)  # before they are mapped into the support
TOLERANCE = 1e-4  # of a float32 log density, between versions of numpyro


def saved_prior(prior: Any) -> Any:
    if isinstance(prior, str):
        return prior
    return {name: _saved_law(law) for name, law in prior.items()}


def restored_prior(saved: Any, given: Any) -> Any:
    """The saved prior, with the distributions that are `given` again in their places."""
    given = {} if given is None else check_prior(given)
    if isinstance(saved, str) or isinstance(given, str):
        if given not in ({}, saved):
            raise InputError("prior is not the one that the fit was made with. Leave it out.")
        return saved
    from numpyro import distributions

    for name, law in given.items():
        if name not in saved or not _is_same(law, saved[name]):
            raise InputError(
                f"The prior for {name} is not the one that the fit was made with. Give that one, "
                "or fit again."
            )
    laws = {}
    for name, own in saved.items():
        if name in given:
            laws[name] = given[name]
        elif own["family"] in FAMILIES and own["arguments"] is not None:
            laws[name] = getattr(distributions, own["family"])(**own["arguments"])
        else:
            raise InputError(
                f"The fit's prior for {name} is a {own['family']}, which a file cannot hold. "
                f"Give it again, as load(path, prior={{{name!r}: ...}})."
            )
    return laws


def _saved_law(law: Any) -> Saved:
    from numpyro import distributions

    family, arguments = type(law).__name__, None
    if family in FAMILIES and type(law) is getattr(distributions, family):
        arguments = {name: _number(getattr(law, name)) for name in FAMILIES[family]}
    with jax.numpy_rank_promotion("allow"):
        points = np.asarray(distributions.biject_to(law.support)(PROBES))
    densities = _log_density(law, points)
    return {"family": family, "arguments": arguments, "points": points, "log_density": densities}


def _number(value: Any) -> Any:
    """A Python number stays one, since JAX gives it the precision of whatever it meets."""
    if isinstance(value, jax.Array):
        return value.item() if value.weak_type else np.asarray(value)
    return value


def _log_density(law: Any, points: np.ndarray) -> np.ndarray:
    with jax.numpy_rank_promotion("allow"):
        return np.asarray(law.log_prob(points))


def _is_same(law: Any, saved: Saved) -> bool:
    points = saved["points"]
    return bool(np.all(law.support(points))) and np.allclose(
        _log_density(law, points), saved["log_density"], TOLERANCE, TOLERANCE
    )
