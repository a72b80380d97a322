"""Forecasters fitted by linear quantile regression."""

from collections.abc import Callable

from bayesvar.forecasters.base import Forecaster

BUILDERS: dict[str, Callable[..., Forecaster]] = {}
