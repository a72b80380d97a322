"""Forecasters fitted by quantile regression."""

from collections.abc import Callable

from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.regression.arch_qr import arch_qr
from bayesvar.forecasters.regression.copula_qar import copula_qar
from bayesvar.forecasters.regression.garch_qr import garch_qr
from bayesvar.forecasters.regression.qar import qar

BUILDERS: dict[str, Callable[..., Forecaster]] = {
    "qar": qar,
    "copula-qar": copula_qar,
    "arch-qr": arch_qr,
    "garch-qr": garch_qr,
}
