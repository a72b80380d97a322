"""Checks on the options of `fit`, `backtest` and `study`."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from bayesvar.checks import check_choice, check_count, check_flag
from bayesvar.engine import devices
from bayesvar.errors import FewHitsWarning, InputError, warn
from bayesvar.forecasters.base import Forecaster, Settings
from bayesvar.forecasters.combinations import Ensemble
from bayesvar.forecasters.empirical.historical import Historical
from bayesvar.inference.inputs import PRIORS

MIN_DAYS = 50
MIN_EXPECTED_HITS = 5
# R-hat needs two chains, and a population needs enough particles to fit its proposal to.
MIN_COUNTS = {"chains": 2, "draws": 64, "warmup": 100}


def listed(value: Any, name: str) -> list[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise InputError(f"{name} is empty. Give at least one.")
    return values


def check_position(position: object) -> str:
    return check_choice("position", position, ("long", "short"))


def check_device(device: object, here: bool) -> str:
    """A device must exist before work is begun `here`. Workers look for their own."""
    return devices.find(device).asked_as if here else devices.check_name(device)


def check_level(level: object) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(
            f"level is the interval's probability, between 0 and 1; got {level!r}. "
            "For a 90% interval use level=0.9."
        )
    return float(level)


def check_settings(settings: Settings) -> Settings:
    check_flag("calibrate", settings.calibrate)
    check_choice("starts", settings.starts, ("smc", "paper"))
    counts = {
        name: check_count(name, getattr(settings, name), least)
        for name, least in MIN_COUNTS.items()
        if getattr(settings, name) is not None
    }
    settings = replace(settings, calibrate=bool(settings.calibrate), **counts)  # type: ignore[arg-type]
    return replace(
        settings, prior=check_prior(settings.prior), seed=check_count("seed", settings.seed, 0)
    )


def check_prior(prior: Any) -> Any:
    """Return one of `PRIORS`, a learnt prior, or numpyro distributions by parameter name."""
    if isinstance(prior, str) and not prior.endswith(".json"):
        return check_choice("prior", prior, PRIORS)
    # These import JAX.
    from bayesvar.forecasters.har.prior import LearntPrior, load_prior
    from bayesvar.inference.priors import check_distributions

    if isinstance(prior, str | PathLike):
        return load_prior(prior)
    if isinstance(prior, Mapping):
        return check_distributions(prior)
    return prior if isinstance(prior, LearntPrior) else check_choice("prior", prior, PRIORS)


def with_method(settings: Settings, forecaster: Forecaster) -> Settings:
    """The settings with their method checked, or set to the model's default."""
    method = forecaster.methods[0] if settings.method is None else settings.method
    check_choice(f"method for {forecaster.name}:", method, forecaster.methods)
    if settings.starts == "paper" and method not in ("metropolis", "nuts"):
        raise InputError(f"starts='paper' is for method='metropolis' or 'nuts'; got {method!r}.")
    if isinstance(settings.prior, dict) and not _takes_priors(method):
        raise InputError(
            f"{forecaster.name} by method {method!r} would ignore the priors. Leave them out, or "
            "choose a model and a method that take them, such as method='smc'."
        )
    if settings.has_learnt_prior and not forecaster.has_learnt_prior:
        raise InputError(
            f"A learnt prior is for har, and {forecaster.name} would ignore it. Leave it out."
        )
    return replace(settings, method=method)


def _takes_priors(method: str) -> bool:
    from bayesvar.inference.registry import METHODS

    return method in METHODS


def for_each_model(settings: Settings, forecasters: list[Forecaster]) -> list[Settings]:
    """A method or a learnt prior applies to the models that have it; others keep their default."""
    takes = [settings.method in forecaster.methods for forecaster in forecasters]
    default = replace(settings, method=None, starts="smc") if any(takes) else settings
    each = [settings if taken else default for taken in takes]
    if settings.has_learnt_prior and any(f.has_learnt_prior for f in forecasters):
        pairs = zip(each, forecasters, strict=True)
        each = [own if f.has_learnt_prior else replace(own, prior="weak") for own, f in pairs]
    return [with_method(*pair) for pair in zip(each, forecasters, strict=True)]


def check_length(days: int) -> None:
    if days < MIN_DAYS:
        raise InputError(
            f"The series is too short: a fit needs at least {MIN_DAYS} returns, and got "
            f"{days}. Give a longer history; 1,000 days suit a 99% VaR."
        )


def warn_if_few_hits(days: int, alpha: float) -> None:
    if days * alpha < MIN_EXPECTED_HITS - 1e-9:
        warn(
            f"{days} training days hold only {days * alpha:.2g} expected hits at alpha={alpha:g}, "
            f"so the data say little about that quantile. Use at least "
            f"{MIN_EXPECTED_HITS / alpha:,.0f} days, or a larger alpha.",
            FewHitsWarning,
        )


class ConfiguredModel(NamedTuple):
    """A model, and how it is estimated."""

    forecaster: Forecaster
    settings: Settings


def warn_ahead(forecaster: Forecaster, days: int, alphas: list[float], absent: bool) -> None:
    """Warn of a level that is out of reach.

    A model's own warning goes unheard if it runs `absent`: in a worker, or in an earlier run.
    """
    if forecaster.counts_hits:
        warn_if_few_hits(days, min(alphas))
    for member in forecaster.members if isinstance(forecaster, Ensemble) else [forecaster]:
        if absent and isinstance(member, Historical):
            with suppress(InputError):  # its task reports that
                member.check(days, alphas)
