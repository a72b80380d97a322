"""`Position`: all that the user gave about one series, from which a model's `Sample` is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.checks import position_sign
from bayesvar.compat import cached_property
from bayesvar.data.units import Units, units_of
from bayesvar.errors import InputError
from bayesvar.fitting.exog import Regressors, exog_by_day, with_later_exog
from bayesvar.fitting.inputs import INPUTS
from bayesvar.fitting.later_days import with_later_days
from bayesvar.forecasters.base import Forecaster, Horizon, Sample


@dataclass(frozen=True)
class Position:
    """Returns as the user gave them, the side held, any regressors, and the named inputs."""

    returns: pd.Series
    side: str
    exog: Regressors = ()
    inputs: Mapping[str, Any] = field(default_factory=dict)  # as each of `INPUTS` holds its own

    @classmethod
    def of(
        cls,
        returns: pd.Series,
        side: str,
        given: Mapping[str, Any],
        forecasters: Sequence[Forecaster],
        name: object = None,
    ) -> "Position":
        """With all that these models read of what `check_inputs` has `given`.

        A market's `name` opens any warning.
        """
        about = "" if name is None else f"{name}: "
        read = [key for key in INPUTS if any(key in model.inputs for model in forecasters)]
        held = {key: INPUTS[key].held(given.get(key), returns, about) for key in read}
        inputs = {key: value for key, value in held.items() if value is not None}
        position = cls(returns, side, given.get("exog", ()), inputs)
        for key, own in inputs.items():
            if (days := INPUTS[key].screen(own, returns, about)) is not None:
                position._by_day[key] = days
        return position

    @property
    def gains(self) -> np.ndarray:
        """The position's own returns. Forecasters see these, and so know only long positions."""
        return self.returns.to_numpy() * position_sign(self.side)

    @property
    def units(self) -> Units:
        return units_of(self.returns)

    def horizon(self, days: int) -> Horizon:
        return Horizon(days, self.units.capital, position_sign(self.side), self.units.levered)

    def sample(self) -> Sample:
        """The arrays that a forecaster takes."""
        return self._sample

    @cached_property
    def _by_day(self) -> dict[str, np.ndarray]:
        """What screening has already found of the inputs' values by day."""
        return {}

    @cached_property
    def _sample(self) -> Sample:
        known = self._by_day
        inputs = {
            key: known[key] if key in known else INPUTS[key].by_day(own, self.returns)
            for key, own in self.inputs.items()
        }
        if self.side == "short":
            inputs = {key: INPUTS[key].mirrored(own) for key, own in inputs.items()}
        return Sample(self.gains, exog_by_day(self.exog, self.returns), inputs)

    def for_model(self, forecaster: Forecaster) -> "Position":
        """With just the regressors and inputs that one of its models reads."""
        inputs = {key: own for key, own in self.inputs.items() if key in forecaster.inputs}
        return replace(self, exog=self.exog[: forecaster.exog_columns], inputs=inputs)

    def last_inputs(self, days: int) -> dict[str, Any]:
        """The named inputs of the last days, in the form that a user could give them."""
        return {key: INPUTS[key].last(own, days) for key, own in self.inputs.items()}

    def extended(self, new_returns: Any, exog: Any, given: Mapping[str, Any]) -> "Position":
        """With later days: their regressors `exog`, and what `check_inputs` has `given`."""
        returns, seen = with_later_days(self.returns, new_returns), len(self.returns)
        if returns is self.returns:
            return self
        if absent := [key for key in given if key not in self.inputs and given[key] is not False]:
            raise InputError(f"The fit was made without {absent[0]}. Leave it out, or fit again.")
        regressors = self.exog
        if exog is not None:
            regressors = with_later_exog(self.exog, exog, self.returns.index, returns.index[seen:])
        inputs = {
            key: INPUTS[key].extended(own, given.get(key), returns, len(returns) - seen)
            for key, own in self.inputs.items()
        }
        return Position(returns, self.side, regressors, inputs)
