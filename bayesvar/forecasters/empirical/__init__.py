"""Forecasters that read the tail off past returns."""

from collections.abc import Callable

from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.empirical.evt import gev, gpd
from bayesvar.forecasters.empirical.historical import brw, hs, hs_25, hs_100

BUILDERS: dict[str, Callable[..., Forecaster]] = {
    "hs": hs,
    "hs-25": hs_25,
    "hs-100": hs_100,
    "brw": brw,
    "gev": gev,
    "gpd": gpd,
}
