"""A user's own process for `study`: calling it, and checking what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.errors import InputError
from bayesvar.execution.descriptions import checksum
from bayesvar.forecasters.base import Forecaster
from bayesvar.text import listing

CONTRACT = (
    "process(rng, days, alpha) must return a DataFrame with a row for each day, the columns "
    "return and var, and perhaps es and exog (or exog_1, exog_2, ...)."
)


class DataSet(NamedTuple):
    """Simulated days. `var` and `es` are true given the days before; `es` is NaN if unknown."""

    returns: np.ndarray
    var: np.ndarray
    es: np.ndarray
    exog: np.ndarray  # (day, column); a day's values enter the next day's VaR
    params: Mapping[str, float]  # the true coefficients, if the process gave them

    def checksum(self) -> str:
        return checksum(self.returns, self.var, self.es, self.exog, repr(self.params))

    def exog_for(self, forecaster: Forecaster) -> np.ndarray:
        """The first series, as many as the model takes, in the shape of `Sample.exog`."""
        wanted, given = forecaster.exog_columns, self.exog.shape[1]
        if given < wanted:
            raise InputError(
                f"{forecaster.name} needs {wanted} exogenous series, and the process simulates "
                f"{given}. Give a process of your own with the column exog (or exog_1, exog_2, "
                "...), or choose another model."
            )
        if wanted > 1:
            return self.exog[:, :wanted]
        return self.exog[:, 0] if wanted else np.zeros(len(self.returns))

    def truth_for(self, names: list[str]) -> list[float]:
        """The true value of each of a model's coefficients; none if it lacks a true one."""
        known = self.params if set(self.params) <= set(names) else {}
        return [known.get(name, np.nan) for name in names]


@dataclass(frozen=True)
class OwnProcess:
    """A user's function, and the true coefficients for any data set that brings none."""

    function: Callable[[np.random.Generator, int, float], pd.DataFrame]
    params: Mapping[str, float]

    def __call__(self, days: int, alpha: float, seed: int) -> DataSet:
        table = self.function(np.random.default_rng(seed), days, alpha)
        _check_shape(table, days)
        returns, var = _column(table, "return"), _column(table, "var")
        es = _column(table, "es") if "es" in table else np.full(days, np.nan)
        if np.median(var) <= 0 or np.median(es) <= 0:
            raise InputError(
                "The process must give var and es as positive losses, not as quantiles of the "
                "return. Change their sign."
            )
        exog = [_column(table, name) for name in table if str(name).startswith("exog")]
        params = _checked_params(table.attrs.get("params", self.params))
        return DataSet(returns, var, es, np.reshape(exog, (len(exog), days)).T, params)

    def check_repeats(self, days: int, alpha: float, seed: int) -> None:
        if self(days, alpha, seed).checksum() != self(days, alpha, seed).checksum():
            raise InputError(
                "The process gave two data sets for one seed, so methods could not be compared "
                "and a study could not resume. Draw every random number from its argument rng."
            )


def _check_shape(table: Any, days: int) -> None:
    if not isinstance(table, pd.DataFrame):
        shape = f" of shape {table.shape}" if hasattr(table, "shape") else ""
        raise InputError(f"{CONTRACT} It returned a {type(table).__name__}{shape}.")
    if not {"return", "var"} <= set(table) or table.columns.has_duplicates:
        raise InputError(f"{CONTRACT} Its columns are {listing(list(table)) or 'none'}.")
    if len(table) != days:
        raise InputError(
            f"{CONTRACT} It was asked for {days:,} days, which are the training days and one to "
            f"forecast, and returned {len(table):,} rows."
        )


def _column(table: pd.DataFrame, name: Any) -> np.ndarray:
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(
            f"The process's column {name} must hold finite numbers, and row {bad[0]} has "
            f"{table[name].iloc[bad[0]]}. Check that it does not explode, and drop any burn-in."
        )
    return values


def _checked_params(params: Any) -> dict[str, float]:
    named = dict(params) if isinstance(params, Mapping | pd.Series) else None
    if named is None or not all(
        isinstance(x, Real) and np.isfinite(float(x)) for x in named.values()
    ):
        raise InputError(
            "The true coefficients must map names to finite numbers, such as "
            f"{{'persistence': 0.9}}; got {params!r}."
        )
    return {str(name): float(value) for name, value in named.items()}
