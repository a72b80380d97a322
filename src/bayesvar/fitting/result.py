"""`Fit`: a trained model, its forecast, and its step to later days."""

from collections.abc import Callable
from functools import wraps
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd

from bayesvar.checks import check_count, position_sign
from bayesvar.compat import cached_property
from bayesvar.data.calendar import following
from bayesvar.engine.devices import current, find, placed
from bayesvar.errors import ConvergenceWarning, InputError, warn
from bayesvar.fitting import hypotheses
from bayesvar.fitting.options import check_level, check_ranges
from bayesvar.fitting.position import Position, extended
from bayesvar.forecasters.base import FORECAST_COLUMNS, Estimate, Forecaster, Forecasts, Settings

if TYPE_CHECKING:
    import xarray as xr


LONGEST_HORIZON = 260
F = TypeVar("F", bound=Callable[..., Any])

SUMMARY = ("estimate", "se", "low", "high")


def _on_its_device(method: F) -> F:
    @wraps(method)
    def run(fit: "Fit", *args: Any, **kwargs: Any) -> Any:
        with placed(find(fit._device)):
            return method(fit, *args, **kwargs)

    return cast(F, run)


class Fit:
    """A model trained on a series. `bayesvar.fit` and `bayesvar.fix` make one; it never changes."""

    def __init__(
        self,
        forecaster: Forecaster,
        estimate: Estimate,
        position: Position,
        alpha: float,
        settings: Settings | None = None,
    ) -> None:
        self._forecaster, self._estimate = forecaster, estimate
        self._position, self._alpha, self._settings = position, alpha, settings
        self._device = current().asked_as
        self._warn_of_problems()

    @property
    def model(self) -> str:
        return self._forecaster.name

    @property
    def method(self) -> str:
        return self._estimate.method

    @property
    def alpha(self) -> float:
        return self._alpha

    @property
    def position(self) -> str:
        return self._position.side

    @property
    def device(self) -> str:
        """Where the fit's programs run."""
        return find(self._device).name

    @property
    def returns(self) -> pd.Series:
        """The training returns, as they were given."""
        return self._position.returns.copy()

    @property
    def params(self) -> pd.Series:
        """Posterior means, or the optimum."""
        return pd.Series(self._estimate.params, self._estimate.names, float, "params", copy=True)

    @property
    @_on_its_device
    def se(self) -> pd.Series:
        """Posterior standard deviations, or the standard errors of an optimum."""
        return pd.Series(self._estimate.se, self._estimate.names, float, "se", copy=True)

    @cached_property
    @_on_its_device
    def loss(self) -> float:
        """The check loss at `params`, summed over the training days."""
        return training_loss(self._estimate, self._position.gains, self.alpha)

    @property
    def var(self) -> pd.Series:
        """The VaR of each training day: the posterior mean of the paths."""
        return pd.Series(self._path, self._position.returns.index, name="var", copy=True)

    @property
    def converged(self) -> bool:
        """Whether the fit passed its checks. `diagnostics["problems"]` says why not."""
        return not self._estimate.problems

    @property
    def diagnostics(self) -> dict[str, Any]:
        return {**self._estimate.diagnostics, "problems": list(self._estimate.problems)}

    @property
    def posterior(self) -> "xr.Dataset":
        """The draws, with one variable for each coefficient over `chain` and `draw`."""
        import xarray as xr

        draws = self._estimate.draws
        if draws is None:
            raise InputError(
                f"A fit by method {self.method!r} has no posterior. Use a sampler, such as "
                "method='smc'."
            )
        variables = zip(self._estimate.names, draws.copy(), strict=True)
        return xr.Dataset(
            {name: (("chain", "draw"), values) for name, values in variables},
            {"chain": np.arange(draws.shape[1]), "draw": np.arange(draws.shape[2])},
            {"model": self.model, "method": self.method, "alpha": self.alpha},
        )

    def to_arviz(self) -> Any:
        """The posterior as an `InferenceData` under arviz 0, or a `DataTree` under arviz 1."""
        import arviz as az
        import xarray as xr

        groups: dict[str, Any] = {"posterior": self.posterior}
        if az.__version__.startswith("0."):
            return az.InferenceData(**groups)
        return xr.DataTree.from_dict(groups)

    @_on_its_device
    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each coefficient's estimate, standard error and central interval of that probability."""
        figures = summary_of(self._estimate, check_level(level))
        return pd.DataFrame(figures, pd.Index(self._estimate.names, name="parameter"), SUMMARY)

    @_on_its_device
    def forecast(
        self, level: float = 0.9, horizon: int = 1, calendar: str | None = None
    ) -> pd.Series:
        """The next day's `var` and `es`, with their intervals from `_low` to `_high`.

        A `horizon` above 1 gives them for the sum of that many days' returns; the simple returns
        of `bayesvar.portfolio` are compounded instead. The Series is named after the last day
        that it is for, which can be a holiday unless `calendar` names the exchange, as "XNYS" does.
        `.attrs["status"]` is "ok" or says what is wrong with it, and `.attrs["units"]` names the
        units of the returns, which are those of the figures too.
        """
        level, horizon = check_level(level), check_count("horizon", horizon, 1)
        if horizon > LONGEST_HORIZON:
            raise InputError(f"horizon can be at most {LONGEST_HORIZON} days; got {horizon}.")
        estimate, units, sign = self._estimate, self._position.units, position_sign(self.position)
        if horizon == 1:
            forecast = estimate.forecast(level)
        else:
            from bayesvar.forecasters.horizon import compounded  # it imports JAX

            with compounded(units.capital, sign, units.levered):
                forecast = estimate.ahead(horizon, self.alpha, level)
        status = status_of(estimate, forecast)
        if self.converged and status != "ok":
            warn(f"The {self.model} forecast is {status}. Do not use it.", ConvergenceWarning)
        self._warn_of_problems()
        values = [getattr(forecast, figure)[0] for figure in FORECAST_COLUMNS]
        most = units.capital if units.capital and sign > 0 and not units.levered else np.inf
        series = pd.Series(
            np.minimum(values, most),
            list(FORECAST_COLUMNS),
            name=following(self._position.returns.index, horizon, calendar)[-1],
        )
        series.attrs.update(status=status, units=units.words)
        return series

    @_on_its_device
    def covariance(self, bandwidth: str | None = None) -> pd.DataFrame:
        """The posterior covariance of the coefficients, or that of an optimum.

        `bandwidth` asks for Engle and Manganelli's sandwich at `params`, by their "2004" rule
        (the default for an optimum) or their "1999" rule.
        """
        names = self._estimate.names
        return pd.DataFrame(hypotheses.covariance(self._estimate, bandwidth), names, names)

    @_on_its_device
    def wald_test(self, restrictions: Any, bandwidth: str | None = None) -> pd.Series:
        """Test linear restrictions, such as "slope_up = slope_down" or `{"slope_up": 0}`."""
        return hypotheses.wald(self._estimate, restrictions, bandwidth)

    @_on_its_device
    def lm_test(self, restrictions: Any, seed: int = 0) -> pd.Series:
        """Test them by the score at the restricted optimum, which this finds."""
        return hypotheses.lagrange_multiplier(self._estimate, restrictions, seed)

    @_on_its_device
    def dq_test(self, lags: int = 4, extra: Any = None, bandwidth: str = "2004") -> pd.Series:
        """The in-sample dynamic quantile test on lagged hits, corrected for estimation.

        `extra` holds further regressors: a row for each training day, known before that day.
        """
        columns = hypotheses.read_extra(extra, self._position.returns.index)
        return hypotheses.in_sample_dq(self._estimate, lags, columns, bandwidth)

    @_on_its_device
    def news_impact(
        self, returns: Any = None, var: float | None = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Today's VaR and its band against yesterday's return, when yesterday's VaR was `var`.

        By default `var` is the median of the training days, and `returns` reach twice as far.
        """
        sign = position_sign(self.position)
        gains = None if returns is None else sign * np.array(returns, float, ndmin=1)
        curve = hypotheses.news_impact(self._estimate, gains, var, check_level(level))
        return curve.set_axis(sign * curve.index).sort_index()

    @_on_its_device
    def update(
        self,
        new_returns: Any,
        exog: Any = None,
        *,
        ranges: pd.DataFrame | pd.Series | Literal[False] | None = None,
    ) -> "Fit":
        """A new fit that has also seen `new_returns`, their `ranges`, and any later `exog`."""
        ranges = check_ranges(ranges, [self._forecaster])
        position = extended(self._position, new_returns, exog, ranges)
        if len(position.returns) == len(self._position.returns):
            return self
        estimate = self._estimate.update(position.sample())
        return Fit(self._forecaster, estimate, position, self.alpha, self._settings)

    @_on_its_device
    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file that `bayesvar.load` goes on from, and that arviz opens.

        A file already at `path` is replaced only once the new one is whole.
        """
        from bayesvar.storage import save

        save(self, path)

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return (
            f"Fit({self.model}, alpha={self.alpha:g}, {self.position}, {self.method}, "
            f"{len(self._position.returns):,} days{state})"
        )

    def _repr_html_(self) -> str:
        from bayesvar.report.notebook import fit_html

        return fit_html(self)

    @cached_property
    @_on_its_device
    def _path(self) -> np.ndarray:
        return self._estimate.path()

    def _warn_of_problems(self) -> None:
        if not self.converged:
            problems = " ".join(self._estimate.problems)
            warn(f"The {self.model} fit cannot be trusted. {problems}", ConvergenceWarning)


def summary_of(estimate: Estimate, level: float) -> np.ndarray:
    """The figures of `SUMMARY`, as (parameter, figure). The interval has probability `level`."""
    tails = np.array([1 - level, 1 + level]) / 2
    if estimate.draws is not None:
        low, high = np.quantile(estimate.draws, tails, axis=(1, 2))
    else:
        from scipy.special import ndtri

        low, high = estimate.params + ndtri(tails)[:, None] * estimate.se
    return np.array([estimate.params, estimate.se, low, high], float).T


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
