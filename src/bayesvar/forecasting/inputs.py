"""Checks on users' options, and the step from pandas to the arrays that forecasters take."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.series import as_series, split_markets
from bayesvar.engine import devices
from bayesvar.errors import FewHitsWarning, InputError, check_choice, check_count, warn
from bayesvar.evaluation.inputs import position_sign
from bayesvar.forecasters.base import Forecaster, Sample, Settings
from bayesvar.forecasting.calendar import align_exog
from bayesvar.inference.priors import check_prior

FEWEST_DAYS = 50
FEWEST_EXPECTED_HITS = 5
# R-hat needs two chains, and a population needs enough particles to fit its proposal to.
FEWEST = {"chains": 2, "draws": 64, "warmup": 100}
TAKE_PRIORS = ("smc", "metropolis", "nuts", "pinball", "evolution", "two-stage")


@dataclass(frozen=True)
class Position:
    """Returns as the user gave them, the side held, and any exogenous series."""

    returns: pd.Series
    side: str
    exog: tuple[pd.Series, ...] = ()

    @property
    def gains(self) -> np.ndarray:
        """The position's own returns. Forecasters see these, and so know only long positions."""
        return self.returns.to_numpy() * position_sign(self.side)

    def sample(self, columns: int | None = None) -> Sample:
        """The arrays, with all the exogenous series or the first `columns` of them."""
        undated = any(not isinstance(x.index, pd.DatetimeIndex) for x in self.exog[:columns])
        if undated and self.returns.attrs.get("reordered"):
            raise InputError(
                "The returns were not oldest first, and exog has no dates to follow them by. "
                "Give exog a DatetimeIndex, or put both in order of time."
            )
        exog = [align_exog(series, self.returns.index) for series in self.exog[:columns]]
        if len(exog) > 1:
            return Sample(self.gains, np.column_stack(exog))
        return Sample(self.gains, exog[0] if exog else np.zeros(len(self.returns)))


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
    if not isinstance(settings.calibrate, bool | np.bool_):
        raise InputError(f"calibrate must be True or False; got {settings.calibrate!r}.")
    check_choice("starts", settings.starts, ("smc", "paper"))
    counts = {
        name: check_count(name, getattr(settings, name), least)
        for name, least in FEWEST.items()
        if getattr(settings, name) is not None
    }
    settings = replace(settings, calibrate=bool(settings.calibrate), **counts)  # type: ignore[arg-type]
    return replace(
        settings, prior=check_prior(settings.prior), seed=check_count("seed", settings.seed, 0)
    )


def with_method(settings: Settings, forecaster: Forecaster) -> Settings:
    """The settings with their method checked, or set to the model's default."""
    method = forecaster.methods[0] if settings.method is None else settings.method
    check_choice(f"method for {forecaster.name}:", method, forecaster.methods)
    if settings.starts == "paper" and method not in ("metropolis", "nuts"):
        raise InputError(f"starts='paper' is for method='metropolis' or 'nuts'; got {method!r}.")
    if isinstance(settings.prior, dict) and method not in TAKE_PRIORS:
        raise InputError(
            f"{forecaster.name} by method {method!r} would ignore the priors. Leave them out, or "
            "choose a model and a method that take them, such as method='smc'."
        )
    return replace(settings, method=method)


def for_each_model(settings: Settings, forecasters: list[Forecaster]) -> list[Settings]:
    """A method applies to the models that have it; the others keep their default."""
    takes = [settings.method in forecaster.methods for forecaster in forecasters]
    default = replace(settings, method=None, starts="smc") if any(takes) else settings
    return [
        with_method(settings if taken else default, forecaster)
        for forecaster, taken in zip(forecasters, takes, strict=True)
    ]


def exog_series(exog: Any) -> tuple[pd.Series, ...]:
    """Each column of `exog`. As with markets, NaN in a table of several is a day without one."""
    if exog is None:
        return ()
    table = pd.DataFrame(exog) if np.ndim(exog) == 2 else exog
    columns = split_markets(table)
    series = tuple(as_series(x, "The values of exog") for x in columns.values())
    return series if len(series) == 1 else tuple(map(pd.Series.rename, series, columns))


def check_exog(exog: Any, forecasters: list[Forecaster]) -> tuple[pd.Series, ...]:
    series = exog_series(exog)
    neediest = max(forecasters, key=lambda forecaster: forecaster.exog_columns)
    wanted = neediest.exog_columns
    if len(series) < wanted:
        what = "an exogenous series" if wanted == 1 else f"{wanted} exogenous series"
        raise InputError(
            f"{neediest.name} needs {what}, such as another market's returns, and got "
            f"{len(series)}. Give exog= (--exog on the command line)."
        )
    if len(series) > wanted:
        raise InputError(
            f"exog has {len(series)} series, but {neediest.name} takes {wanted} and would ignore "
            f"it. Leave it out, or choose a model that takes it, such as tcavx or "
            f"'as(regressors={len(series)})'."
        )
    return series


def check_length(days: int) -> None:
    if days < FEWEST_DAYS:
        raise InputError(
            f"The series is too short: a fit needs at least {FEWEST_DAYS} returns, and got "
            f"{days}. Give a longer history; 1,000 days suit a 99% VaR."
        )


def warn_if_few_hits(days: int, alpha: float) -> None:
    if days * alpha < FEWEST_EXPECTED_HITS - 1e-9:
        warn(
            f"{days} training days hold only {days * alpha:.2g} expected hits at alpha={alpha:g}, "
            f"so the data say little about that quantile. Use at least "
            f"{FEWEST_EXPECTED_HITS / alpha:,.0f} days, or a larger alpha.",
            FewHitsWarning,
        )
