"""The true coefficients of a model that is fitted to a simulated process."""

from typing import Any

import numpy as np

from bayesvar.forecasters.base import Forecaster
from bayesvar.studies.dgp import DESIGNS, Errors

TERMS = ("intercept", "persistence", "slope")
GARCH = (0.3, 0.90, 0.05)
# For each design: the power of volatility that it is linear in, the models that hold it, and its
# terms after a fall and after a rise.
MAPPINGS = {
    "gcc": (1, ("tcav", "tcav-es", "tcav-evt"), (0.2, 0.95, 0.03), (0.05, 0.75, 0.15)),
    "em": (2, ("ig", "ig-evt", "tig", "tig-evt"), GARCH, GARCH),
    "ylj-threshold": (2, ("tig", "tig-evt", "threshold-garch"), (0.2, 0.3, 0.25), (0.1, 0.4, 0.15)),
}


def true_coefficients(
    process: Any, df: float | None, params: Any, forecaster: Forecaster, alpha: float
) -> dict[str, float]:
    """Those that are known, by name. With `params`, an array, `process` is a forecaster."""
    if params is not None:
        if forecaster is not process:
            return {}
        # Simulated ES follows from the errors' distribution, whatever a model's own terms say.
        pairs = zip(forecaster.parameter_names(), params.tolist(), strict=True)
        return {n: v for n, v in pairs if not (process.registered and n.startswith("es_"))}
    if not (isinstance(process, str) and process in MAPPINGS):
        return {}
    power, models, down, up = MAPPINGS[process]
    if not forecaster.registered or forecaster.name.partition("(")[0] not in models:
        return {}
    fitted_alpha = getattr(forecaster, "fit_alpha", None) or alpha
    scale = Errors(df or DESIGNS[process][1]).var_and_es(fitted_alpha)[0] ** power
    regimes = {"_down": down, "_up": up} | ({"": down} if down == up else {})
    truth = {
        term + regime: float(value)
        for regime, terms in regimes.items()
        for term, value in zip(TERMS, np.multiply(terms, [scale, 1, scale]), strict=True)
    }
    return truth if down == up else truth | {"threshold": 0.0, "delay": 1.0}
