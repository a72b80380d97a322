"""Forecasters that read the tail off past returns."""

from collections.abc import Callable

from bayesvar.forecasters.base import Forecaster

BUILDERS: dict[str, Callable[..., Forecaster]] = {}
