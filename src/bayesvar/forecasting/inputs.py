"""Checks on users' options, and the step from pandas to the arrays that forecasters take."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.series import as_series
from bayesvar.errors import FewHitsWarning, InputError, check_choice, warn
from bayesvar.forecasters.base import Forecaster, Sample, Settings
from bayesvar.forecasting.calendar import align_exog

FEWEST_DAYS = 50
FEWEST_EXPECTED_HITS = 5
# R-hat needs two chains, and a population needs enough particles to fit its proposal to.
FEWEST_CHAINS, FEWEST_DRAWS = 2, 64


@dataclass(frozen=True)
class Position:
    """Returns as the user gave them, the side held, and any exogenous series."""

    returns: pd.Series
    side: str
    exog: pd.Series | None = None

    @property
    def gains(self) -> np.ndarray:
        """The position's own returns. Forecasters see these, and so know only long positions."""
        return self.returns.to_numpy() * (1 if self.side == "long" else -1)

    def sample(self) -> Sample:
        if self.exog is None:
            return Sample(self.gains, np.zeros(len(self.returns)))
        return Sample(self.gains, align_exog(self.exog, self.returns.index))


def check_position(position: object) -> str:
    return check_choice("position", position, ("long", "short"))


def check_count(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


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
    check_choice("prior", settings.prior, ("weak", "flat"))
    chains, draws = settings.chains, settings.draws
    return replace(
        settings,
        calibrate=bool(settings.calibrate),
        seed=check_count("seed", settings.seed, 0),
        chains=None if chains is None else check_count("chains", chains, FEWEST_CHAINS),
        draws=None if draws is None else check_count("draws", draws, FEWEST_DRAWS),
    )


def with_method(settings: Settings, forecaster: Forecaster) -> Settings:
    """The settings with their method checked, or set to the model's default."""
    method = forecaster.methods[0] if settings.method is None else settings.method
    check_choice(f"method for {forecaster.name}:", method, forecaster.methods)
    return replace(settings, method=method)


def for_each_model(settings: Settings, forecasters: list[Forecaster]) -> list[Settings]:
    """A method applies to the models that have it; the others keep their default."""
    takes = [settings.method in forecaster.methods for forecaster in forecasters]
    default = replace(settings, method=None) if any(takes) else settings
    return [
        with_method(settings if taken else default, forecaster)
        for forecaster, taken in zip(forecasters, takes, strict=True)
    ]


def check_exog(exog: Any, forecasters: list[Forecaster]) -> pd.Series | None:
    needy = [forecaster.name for forecaster in forecasters if forecaster.needs_exog]
    if exog is None and needy:
        raise InputError(
            f"{needy[0]} needs an exogenous series, such as another market's returns. Give "
            "exog= (--exog on the command line)."
        )
    if exog is not None and not needy:
        names = ", ".join(forecaster.name for forecaster in forecasters)
        raise InputError(
            f"exog was given, but {names} would ignore it. Leave it out, or choose a model "
            "that takes one, such as tcavx."
        )
    return None if exog is None else as_series(exog, "The values of exog")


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
