"""Forecasters composed of a mean, a volatility recursion and a tail."""

from collections.abc import Callable

from bayesvar.forecasters.base import Forecaster

BUILDERS: dict[str, Callable[..., Forecaster]] = {}
