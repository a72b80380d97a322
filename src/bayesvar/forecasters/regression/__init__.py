"""Forecasters fitted by quantile regression."""

from collections.abc import Callable

from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.regression.arch import arch_qr
from bayesvar.forecasters.regression.autoregressive import qar
from bayesvar.forecasters.regression.copula import copula_qar
from bayesvar.forecasters.regression.garch import garch_qr

BUILDERS: dict[str, Callable[..., Forecaster]] = {
    "qar": qar,
    "copula-qar": copula_qar,
    "arch-qr": arch_qr,
    "garch-qr": garch_qr,
}
