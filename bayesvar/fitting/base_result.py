"""What `Fit` and `JointFit` share: coefficients, diagnostics, tests and saving."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd

from bayesvar.checks import check_flag, position_sign
from bayesvar.compat import cached_property
from bayesvar.engine.devices import current, find, placed
from bayesvar.errors import ConvergenceWarning, InputError, warn
from bayesvar.fitting import hypotheses
from bayesvar.fitting.argument_types import Restrictions, Values
from bayesvar.fitting.options import check_level
from bayesvar.forecasters.base import Estimate, Settings

if TYPE_CHECKING:
    import xarray as xr

F = TypeVar("F", bound=Callable[..., Any])

SUMMARY = ("estimate", "se", "low", "high")


def on_its_device(method: F) -> F:
    @wraps(method)
    def run(fit: "BaseFit", *args: Any, **kwargs: Any) -> Any:
        with placed(find(fit._device)):
            return method(fit, *args, **kwargs)

    return cast(F, run)


class BaseFit(ABC):
    """An estimate for one side of one or more series. `Fit` describes the attributes."""

    def __init__(
        self, estimate: Estimate, alpha: float, side: str, settings: Settings | None
    ) -> None:
        self._estimate, self._alpha, self._side, self._settings = estimate, alpha, side, settings
        self._device = current().asked_as
        self._warn_of_problems()

    @property
    @abstractmethod
    def model(self) -> str: ...

    @property
    @abstractmethod
    def returns(self) -> pd.Series | pd.DataFrame: ...

    @property
    def method(self) -> str:
        return self._estimate.method

    @property
    def alpha(self) -> float:
        return self._alpha

    @property
    def position(self) -> str:
        return self._side

    @property
    def device(self) -> str:
        return find(self._device).name

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._estimate.params, self._estimate.names, float, "params", copy=True)

    @property
    @on_its_device
    def se(self) -> pd.Series:
        return pd.Series(self._estimate.se, self._estimate.names, float, "se", copy=True)

    @property
    def converged(self) -> bool:
        return not self._estimate.problems

    @property
    def diagnostics(self) -> dict[str, Any]:
        return {**self._estimate.diagnostics, "problems": list(self._estimate.problems)}

    @property
    def posterior(self) -> "xr.Dataset":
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

    @on_its_device
    def to_arviz(self, log_likelihood: bool = False) -> Any:
        """The posterior, for arviz's diagnostics, plots and comparisons.

        Its groups are `posterior`, `sample_stats`, `observed_data`, and `predictions`, which holds
        each draw's `var` and `es` for the next day.

        Parameters
        ----------
        log_likelihood
            Whether to add a term for each day and draw, on a scale that all models of the same
            returns and level share. Long chains are then thinned to about 8,000 draws in all.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The former under arviz 0, and the latter under arviz 1.

        Examples
        --------
        >>> import bayesvar as bv
        >>> fit = bv.fit(bv.example("sp500").loc["2014":], "as", alpha=0.05)
        >>> fit.to_arviz()["predictions"]["var"].shape
        (4, 1024)
        """
        from bayesvar.fitting.to_arviz import to_arviz

        check_flag("log_likelihood", log_likelihood)
        sign = position_sign(self.position)
        return to_arviz(
            self._estimate, self.posterior, self.returns, sign, self.alpha, log_likelihood
        )

    @on_its_device
    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each coefficient's estimate, standard error and central interval.

        Parameters
        ----------
        level
            The interval's probability.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient.

        Examples
        --------
        >>> import bayesvar as bv
        >>> fit = bv.fit(bv.example("sp500").loc["2014":], "as", alpha=0.05)
        >>> fit.summary().columns.tolist()
        ['estimate', 'se', 'low', 'high']
        """
        figures = summary_of(self._estimate, check_level(level))
        return pd.DataFrame(figures, pd.Index(self._estimate.names, name="parameter"), SUMMARY)

    @on_its_device
    def covariance(self, bandwidth: str | None = None) -> pd.DataFrame:
        """The posterior covariance of the coefficients, or that of an optimum.

        Parameters
        ----------
        bandwidth
            Asks for Engle and Manganelli's sandwich at `params`, by their "2004" rule (the default
            for an optimum) or their "1999" rule.

        Returns
        -------
        pandas.DataFrame
            With the coefficients' names on both axes.

        Examples
        --------
        >>> import bayesvar as bv
        >>> fit = bv.fit(bv.example("sp500").loc["2014":], "as", alpha=0.05)
        >>> fit.covariance().shape
        (4, 4)
        """
        names = self._estimate.names
        return pd.DataFrame(hypotheses.covariance(self._estimate, bandwidth), names, names)

    @on_its_device
    def wald_test(self, restrictions: Restrictions, bandwidth: str | None = None) -> pd.Series:
        """Wald's test of linear restrictions on the coefficients.

        Parameters
        ----------
        restrictions
            Such as "slope_up = slope_down" or `{"slope_up": 0}`. Commas part several.
        bandwidth
            As in `covariance`.

        Returns
        -------
        pandas.Series
            The statistic, its p-value and its degrees of freedom.

        Examples
        --------
        >>> import bayesvar as bv
        >>> fit = bv.fit(bv.example("sp500").loc["2014":], "as", alpha=0.05)
        >>> bool(fit.wald_test("slope_up = slope_down")["wald_p"] < 0.05)
        True
        """
        return hypotheses.wald(self._estimate, restrictions, bandwidth)

    @on_its_device
    def lm_test(self, restrictions: Restrictions, seed: int = 0) -> pd.Series:
        """The Lagrange multiplier test: the score at the restricted optimum, which this finds.

        Parameters
        ----------
        restrictions
            As in `wald_test`.
        seed
            Of the search.

        Returns
        -------
        pandas.Series
            The statistic, its p-value and its degrees of freedom.

        Examples
        --------
        >>> import bayesvar as bv
        >>> fit = bv.fit(bv.example("sp500").loc["2014":], "as", alpha=0.05, method="pinball")
        >>> fit.lm_test("slope_up = slope_down").index.tolist()
        ['lm', 'lm_p', 'lm_df']
        """
        return hypotheses.lagrange_multiplier(self._estimate, restrictions, seed)

    @on_its_device
    def dq_test(
        self, lags: int = 4, extra: Values | None = None, bandwidth: str = "2004"
    ) -> pd.Series:
        """The in-sample dynamic quantile test, corrected for estimation.

        Parameters
        ----------
        lags
            How many lagged hits to regress on.
        extra
            Further regressors: a row for each training day, known before that day.
        bandwidth
            As in `covariance`.

        Returns
        -------
        pandas.Series
            The statistic, its p-value and its degrees of freedom.

        Examples
        --------
        >>> import bayesvar as bv
        >>> fit = bv.fit(bv.example("sp500").loc["2014":], "as", alpha=0.05, method="pinball")
        >>> fit.dq_test(lags=3)["dq_df"].item()
        3.0
        """
        columns = hypotheses.read_extra(extra, self.returns.index)
        return hypotheses.in_sample_dq(self._estimate, lags, columns, bandwidth)

    @on_its_device
    def news_impact(
        self, returns: Values | None = None, var: float | None = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Today's VaR against yesterday's return.

        Parameters
        ----------
        returns
            Yesterday's returns to try. By default they reach twice as far as `var`.
        var
            Yesterday's VaR. By default, the median of the training days.
        level
            The probability of the band, if there is a posterior.

        Returns
        -------
        pandas.DataFrame
            `var`, `var_low` and `var_high` for each return.

        Examples
        --------
        >>> import bayesvar as bv
        >>> fit = bv.fit(bv.example("sp500").loc["2014":], "as", alpha=0.05)
        >>> fall, rise = fit.news_impact([-2, 2])["var"]
        >>> fall > rise
        True
        """
        sign = position_sign(self.position)
        gains = None if returns is None else sign * np.array(returns, float, ndmin=1)
        curve = hypotheses.news_impact(self._estimate, gains, var, check_level(level))
        return curve.set_axis(sign * curve.index).sort_index()

    @on_its_device
    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file that `bayesvar.load` goes on from, and that arviz opens.

        Parameters
        ----------
        path
            The file. One already there is replaced only once the new one is whole.

        Examples
        --------
        >>> import bayesvar as bv
        >>> bv.fit(bv.example("sp500"), "hs").save("fit.nc")
        """
        from bayesvar.storage import save

        save(cast(Any, self), path)

    @cached_property
    @on_its_device
    def _path(self) -> np.ndarray:
        return self._estimate.path()

    def _warn_of_problems(self) -> None:
        if not self.converged:
            problems = " ".join(self._estimate.problems)
            warn(f"The {self.model} fit cannot be trusted. {problems}", ConvergenceWarning)

    def _warn_of_status(self, status: str) -> None:
        """With each forecast, so that a flagged one is never taken unawares."""
        if self.converged and status != "ok":
            warn(f"The {self.model} forecast is {status}. Do not use it.", ConvergenceWarning)
        self._warn_of_problems()


def summary_of(estimate: Estimate, level: float) -> np.ndarray:
    """The figures of `SUMMARY`, as (parameter, figure). The interval has probability `level`."""
    tails = np.array([1 - level, 1 + level]) / 2
    if estimate.draws is not None:
        low, high = np.quantile(estimate.draws, tails, axis=(1, 2))
    else:
        from scipy.special import ndtri

        low, high = estimate.params + ndtri(tails)[:, None] * estimate.se
    return np.array([estimate.params, estimate.se, low, high], float).T


def estimate_of(fit: BaseFit) -> Any:
    """What was estimated, of one series or of several."""
    return fit._estimate
