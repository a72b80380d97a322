"""`Fit`: a trained model, its forecast, and its step to later days."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.checks import check_count
from bayesvar.compat import cached_property
from bayesvar.data.calendar import following
from bayesvar.data.jumps import jump_doubts
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.fitting.argument_types import Exog, Values
from bayesvar.fitting.base_result import BaseFit, on_its_device
from bayesvar.fitting.inputs import check_inputs
from bayesvar.fitting.options import check_level
from bayesvar.fitting.position import Position
from bayesvar.forecasters.base import FORECAST_COLUMNS, Estimate, Forecaster, Forecasts, Settings

LONGEST_HORIZON = 260
_FORECAST_INDEX = pd.Index(FORECAST_COLUMNS)  # building it would cost more than a forecast


class Fit(BaseFit):
    """A model trained on a series. `bayesvar.fit` and `bayesvar.fix` make one; it never changes.

    Attributes
    ----------
    model, method, position, device : str
        What was fitted and how, the side held, and where the fit's programs run.
    alpha : float
        The tail probability.
    returns, var : pandas.Series
        The training returns as given, and each day's VaR: the posterior mean of the paths.
    params, se : pandas.Series
        Posterior means and standard deviations, or the optimum and its standard errors.
    loss : float
        The check (pinball) loss at `params`, summed over the training days.
    converged : bool
        Whether the fit passed its checks.
    diagnostics : dict
        The method's statistics, and under "problems" why the fit cannot be trusted.
    posterior : xarray.Dataset
        The draws, with a variable for each coefficient over `chain` and `draw`.
    """

    def __init__(
        self,
        forecaster: Forecaster,
        estimate: Estimate,
        position: Position,
        alpha: float,
        settings: Settings | None = None,
    ) -> None:
        self._forecaster, self._position = forecaster, position
        super().__init__(estimate, alpha, position.side, settings)

    @property
    def model(self) -> str:
        return self._forecaster.name

    @property
    def returns(self) -> pd.Series:
        return self._position.returns.copy()

    @cached_property
    @on_its_device
    def loss(self) -> float:
        return training_loss(self._estimate, self._position.gains, self.alpha)

    @property
    def var(self) -> pd.Series:
        return pd.Series(self._path, self._position.returns.index, name="var", copy=True)

    @on_its_device
    def forecast(
        self, level: float = 0.9, horizon: int = 1, calendar: str | None = None
    ) -> pd.Series:
        """The next day's `var` and `es`, with their credible intervals from `_low` to `_high`.

        Parameters
        ----------
        level
            The intervals' probability.
        horizon
            Above 1, the forecast is for the sum of that many days' returns. The simple returns of
            `bayesvar.portfolio` are compounded instead.
        calendar
            An exchange, such as "XNYS". Without one, the date of the forecast can be a holiday.

        Returns
        -------
        pandas.Series
            Positive losses in the units of the returns, named after the last day that they are for.
            `.attrs["status"]` is "ok" or says what is wrong, and `.attrs["units"]` names the units.

        Examples
        --------
        >>> import bayesvar as bv
        >>> fit = bv.fit(bv.example("sp500").loc["2014":], "as", alpha=0.05)
        >>> bool(2 < fit.forecast()["var"] < 3)
        True
        """
        level, horizon = check_level(level), check_count("horizon", horizon, 1)
        if horizon > LONGEST_HORIZON:
            raise InputError(f"horizon can be at most {LONGEST_HORIZON} days; got {horizon}.")
        estimate, days = self._estimate, self._position.horizon(horizon)
        forecast = (
            estimate.forecast(level) if horizon == 1 else estimate.ahead(days, self.alpha, level)
        )
        name = self._position.returns.name
        for doubt in estimate.doubts:
            warn(doubt if name is None else f"{name}: {doubt}", DataWarning)
        status = status_of(estimate, forecast)
        self._warn_of_status(status)
        for doubt in jump_doubts(self._position.returns):
            warn(doubt, DataWarning)
            status = "suspect" if status == "ok" else status
        values = [getattr(forecast, figure)[0] for figure in FORECAST_COLUMNS]
        series = pd.Series(
            np.minimum(values, days.largest_loss),
            _FORECAST_INDEX.view(),
            name=following(self._position.returns.index, horizon, calendar)[-1],
        )
        series.attrs.update(status=status, units=self._position.units.words)
        return series

    @on_its_device
    def update(
        self,
        new_returns: Values | float,
        exog: Exog | None = None,
        *,
        ranges: pd.DataFrame | pd.Series | Literal[False] | None = None,
        market: Values | None = None,
        implied: Values | None = None,
    ) -> "Fit":
        """Take in later days. With `smc` this costs far less than a new fit.

        Parameters
        ----------
        new_returns
            The days after the training days.
        exog, ranges, market, implied
            Their later values, if the model takes them.

        Returns
        -------
        Fit
            A new fit. This one is unchanged.

        Examples
        --------
        >>> import bayesvar as bv
        >>> y = bv.example("sp500").loc["2014":]
        >>> fit = bv.fit(y.iloc[:-1], "as", alpha=0.05).update(y.iloc[-1:])
        >>> fit.returns.equals(y)
        True
        """
        inputs = {"ranges": ranges, "market": market, "implied": implied}
        given = check_inputs(inputs, [self._forecaster])
        position = self._position.extended(new_returns, exog, given)
        if len(position.returns) == len(self._position.returns):
            return self
        estimate = self._estimate.update(position.sample())
        return Fit(self._forecaster, estimate, position, self.alpha, self._settings)

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return (
            f"Fit({self.model}, alpha={self.alpha:g}, {self.position}, {self.method}, "
            f"{len(self._position.returns):,} days{state})"
        )

    def _repr_html_(self) -> str:
        from bayesvar.report.notebook import fit_html

        return fit_html(self)


class Parts(NamedTuple):
    """What a `Fit` is made of, for the package's own use. `fix` gives one no settings."""

    forecaster: Forecaster
    estimate: Estimate
    position: Position
    settings: Settings | None


def parts_of(fit: Fit) -> Parts:
    return Parts(fit._forecaster, fit._estimate, fit._position, fit._settings)


def first_fitted_day(var: np.ndarray) -> int:
    """Days that only start the model have no VaR; a NaN after them is a failure."""
    return int(np.argmax(~np.isnan(var)))


def training_loss(estimate: Estimate, gains: np.ndarray, alpha: float) -> float:
    """The summed check loss at the estimate's `params`."""
    from bayesvar.evaluation.losses import check_loss

    var = estimate.path_at_params()
    return float(check_loss(gains, var, alpha)[first_fitted_day(var) :].sum())


def status_of(estimate: Estimate, forecast: Forecasts) -> str:
    """The status of one day's forecast, which is no sounder than its estimate."""
    status = str(forecast.status[0])
    return "unconverged" if status == "ok" and estimate.problems else status
