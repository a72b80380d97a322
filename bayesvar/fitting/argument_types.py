"""The types of public arguments. Each is checked where it enters, in `options`."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesvar.forecasters.base import Forecaster


class Distribution(Protocol):
    """A numpyro distribution. numpyro itself is imported only when a user gives one."""

    def log_prob(self, value: np.ndarray) -> np.ndarray: ...


class LearntPrior(Protocol):
    """What `learn_prior` and `load_prior` return. Importing its class would load JAX."""

    def save(self, path: str) -> None: ...


# One value for each day. A DataFrame has a single column.
Values = pd.Series | pd.DataFrame | np.ndarray | Sequence[float]
# One exogenous series, or several as columns or by name.
Exog = Values | Mapping[Any, Values]
# A name, or what `define_model` returns.
ModelLike = str | Forecaster
# Coefficients by name, or in the model's order.
Params = Mapping[str, float] | pd.Series | np.ndarray | Sequence[float]
Prior = str | Mapping[str, Distribution] | LearntPrior
# Linear equations in the coefficients, or the values that some are held to.
Restrictions = str | Sequence[str] | Mapping[str, float]
