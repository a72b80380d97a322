"""`JointFit`: the result of `covar`, and of `fit` for `mvmq`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.checks import check_choice, check_count, position_sign
from bayesvar.compat import cached_property
from bayesvar.data.calendar import following
from bayesvar.data.series import as_dates, number_for_each, split_markets
from bayesvar.errors import ConvergenceWarning, InputError, warn
from bayesvar.evaluation import score
from bayesvar.evaluation.losses import check_loss
from bayesvar.fitting.base_result import BaseFit, on_its_device
from bayesvar.fitting.options import MIN_DAYS, check_level
from bayesvar.fitting.result import Fit
from bayesvar.forecasters.base import Sample
from bayesvar.forecasters.joint.estimate import JointEstimate
from bayesvar.text import label

BAND = ("var", "var_low", "var_high")
SCORES = ("days", "hits", "ratio", "loss", "uc_p", "cc_p", "dq_p")
SHOCK_SDS = 2  # as in White, Kim and Manganelli


class JointBacktest(NamedTuple):
    """The result of `JointFit.backtest`: a pair of tables.

    Attributes
    ----------
    forecasts : pandas.DataFrame
        A row for each VaR and day: its `return`, `var` with an interval, `hit` and `status`.
    scores : pandas.DataFrame
        A row for each VaR, with the main statistics of `bayesvar.evaluate`.
    """

    forecasts: pd.DataFrame
    scores: pd.DataFrame


@Fit.register  # it goes wherever a `Fit` does, with tables in place of its series
class JointFit(BaseFit):
    """A `Fit` of several series: `mvmq`, with a VaR for each, or `covar`, with VaR and CoVaR.

    The coefficients of `mvmq` are numbered by column: `slope_2_1` is the effect on the second
    series' VaR of the first one's absolute return.

    Attributes
    ----------
    model, position : str
        "mvmq" or "covar", and the side that is held in every series.
    returns : pandas.DataFrame
        The training days. NaN is a day on which a market was shut: no move, and no loss.
    var : pandas.DataFrame
        Each VaR on each of those days.
    scores : pandas.DataFrame
        For each VaR, the `days` that count, the `hits`, those `expected`, and the check `loss`
        at `params`. CoVaR counts only the days on which the given series has a hit.
    loss : float
        The sum of those losses.
    method, device, alpha, params, se, converged, diagnostics, posterior
        As in `Fit`.
    """

    _estimate: JointEstimate

    def __init__(self, estimate: JointEstimate, returns: pd.DataFrame, side: str) -> None:
        system, self._returns = estimate.system, returns
        self._labels = pd.Index(system.figures) if system.figures else returns.columns
        self._alphas = system.alphas(returns.shape[1])
        super().__init__(estimate, system.alpha, side, estimate.settings)

    @property
    def model(self) -> str:
        return self._estimate.system.name

    @property
    def returns(self) -> pd.DataFrame:
        return self._returns.copy()

    @property
    def var(self) -> pd.DataFrame:
        return pd.DataFrame(self._path, self._returns.index, self._labels, copy=True)

    @property
    @on_its_device
    def scores(self) -> pd.DataFrame:
        scored, var = self._estimate.scored, self._estimate.path_at_params()
        days, alphas = np.isfinite(scored).sum(axis=0), np.array(self._alphas)
        losses = [check_loss(*each) for each in zip(scored.T, var.T, alphas, strict=True)]
        columns = {"days": days, "hits": (scored < -var).sum(axis=0), "expected": days * alphas}
        return pd.DataFrame(columns | {"loss": np.nansum(losses, axis=1)}, self._labels)

    @cached_property
    def loss(self) -> float:
        return float(self.scores["loss"].sum())

    @on_its_device
    def forecast(
        self, level: float = 0.9, horizon: int = 1, calendar: str | None = None
    ) -> pd.DataFrame | pd.Series:
        """The next day's VaRs.

        Parameters
        ----------
        level, calendar
            As in `Fit.forecast`.
        horizon
            Only 1.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            For `mvmq`, each series' `var`, `var_low`, `var_high` and `es`. For `covar`, a Series
            of `var` and `covar` with their intervals. `.attrs` holds the "status" and the "date".

        Examples
        --------
        >>> import bayesvar as bv
        >>> next_day = bv.covar(bv.example("sp500"), given=bv.example("nasdaq")).forecast()
        >>> bool(next_day["covar_low"] < next_day["covar"] < next_day["covar_high"])
        True
        """
        if horizon != 1:
            raise InputError(f"{self.model} forecasts the next day alone. Leave horizon out.")
        found = self._estimate.forecast(check_level(level))
        status = next((str(own) for own in found.status if own != "ok"), "ok")
        self._warn_of_status(status)
        date = following(self._returns.index, 1, calendar)[-1]
        table = pd.DataFrame({name: getattr(found, name) for name in (*BAND, "es")}, self._labels)
        result: pd.DataFrame | pd.Series = table
        if self._estimate.system.figures:
            names = [name.replace("var", own) for own in self._labels for name in BAND]
            result = pd.Series(table[list(BAND)].to_numpy().ravel(), names, name=date)
        result.attrs.update(status=status, date=date)
        return result

    @on_its_device
    def update(self, new_returns: pd.DataFrame) -> JointFit:
        """Fit again with later days. Coefficients that were given are held.

        Parameters
        ----------
        new_returns
            The later days, with the columns of `returns`.

        Returns
        -------
        JointFit
            The new fit.

        Examples
        --------
        >>> import bayesvar as bv, pandas as pd
        >>> both = pd.DataFrame({name: bv.example(name) for name in ("nasdaq", "sp500")})
        >>> fit = bv.covar(both["sp500"][:-5], given=both["nasdaq"][:-5])
        >>> len(fit.update(both[-5:]).returns) - len(fit.returns)
        5
        """
        old = self._returns
        if set(split_markets(new_returns)) != set(old.columns):
            names = ", ".join(map(str, old.columns))
            raise InputError(f"The new returns must be a DataFrame with the columns {names}.")
        try:
            new = pd.DataFrame(new_returns)[old.columns].astype(float).dropna(how="all")
        except (TypeError, ValueError):
            raise InputError("The new returns must be numbers.") from None
        if np.isinf(new.to_numpy()).any():
            raise InputError("The new returns must be finite. Drop the days that are not.")
        if new.empty:
            return self
        index = as_dates(new.index)
        if isinstance(old.index, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
            index = index.tz_localize(None)
            new = new.set_axis(index.normalize() if old.index.is_normalized else index).sort_index()
            if new.index[0] <= old.index[-1] or not new.index.is_unique:
                raise InputError(
                    f"The fit already reaches {label(old.index[-1])}. Pass each later day once."
                )
        else:
            new = new.set_axis(following(old.index, len(new)))
        longer = pd.concat([old, new])
        sample = Sample(gains_of(longer, self._side), np.zeros(len(longer)))
        return JointFit(self._estimate.update(sample), longer, self._side)

    @on_its_device
    def backtest(
        self, test_days: int = 1000, refit_every: int = 250, level: float = 0.9
    ) -> JointBacktest:
        """Forecast each of the last training days from the days before it, and score the result.

        Parameters
        ----------
        test_days, refit_every, level
            As in `bayesvar.backtest`.

        Returns
        -------
        JointBacktest
            A named pair of tables, `forecasts` and `scores`, with columns as in
            `bayesvar.evaluate`. CoVaR is scored on the days when the given series has a hit.

        Examples
        --------
        >>> import bayesvar as bv
        >>> fit = bv.covar(bv.example("sp500"), given=bv.example("nasdaq"), alpha=0.1)
        >>> scores = fit.backtest(test_days=2000, refit_every=1000).scores
        >>> bool(scores.loc["covar", "days"] == scores.loc["var", "hits"])
        True
        """
        days, level = len(self._returns), check_level(level)
        first = days - check_count("test_days", test_days, 1, days - MIN_DAYS)
        stops = range(first, days, check_count("refit_every", refit_every, 1))
        scored, found = self._estimate.backtest(stops, level)
        tables, scores = [], []
        for i, (name, alpha) in enumerate(zip(self._labels, self._alphas, strict=True)):
            counted, var, status = np.isfinite(scored[:, i]), found.var[:, i], found.status[:, i]
            columns = {"date": self._returns.index[first:], "series": name}
            columns |= {"return": self._returns.iloc[first:, i].to_numpy()}
            columns |= {figure: getattr(found, figure)[:, i] for figure in BAND}
            columns |= {"hit": np.where(counted, scored[:, i] < -var, np.nan), "status": status}
            tables.append(pd.DataFrame(columns))
            own = score(scored[counted, i], var[counted], alpha)
            scores.append({key: own[key] for key in SCORES} | {"flagged": sum(status != "ok")})
        table = pd.DataFrame(scores, self._labels)
        if flagged := table["flagged"].sum():
            warn(f"{flagged} forecasts are flagged in the status column.", ConvergenceWarning)
        self._estimate.system.warn_if_few_hits(table["days"].iloc[-1], "test")
        return JointBacktest(pd.concat(tables, ignore_index=True), table)

    def impulse_response(
        self, shock: Hashable | Mapping[Any, float], days: int = 50, level: float = 0.9
    ) -> pd.DataFrame:
        """How far one day's move raises each VaR on the days after it, against a day of no move.

        This is White, Kim and Manganelli's pseudo impulse response: later returns are held fixed.

        Parameters
        ----------
        shock
            A series' name, for a fall of two standard deviations in it and the moves that this
            predicts in the others. Or the day's returns by name, with zero for the rest.
        days
            How many days to follow.
        level
            The probability of the band, if there is a posterior.

        Returns
        -------
        pandas.DataFrame
            By series and day, the `response` and its band from `low` to `high`.

        Examples
        --------
        >>> import bayesvar as bv, pandas as pd
        >>> both = pd.DataFrame({name: bv.example(name) for name in ("sp500", "nasdaq")})
        >>> params = [0.1, 0.1, 0.2, 0.0, 0.1, 0.2, 0.9, 0.0, 0.0, 0.9]
        >>> curves = bv.fix(both, "mvmq", params).impulse_response({"sp500": -5}, days=2)
        >>> curves.loc["nasdaq", "response"].round(2).tolist()
        [0.5, 0.45]
        """
        names, estimate = self._returns.columns, self._estimate
        days, level = check_count("days", days, 1), check_level(level)
        draws = estimate.params[:, None] if estimate.draws is None else estimate.draws
        slopes, persistences = estimate.system.matrices(draws.reshape(len(draws), -1), len(names))
        responses = [np.einsum("ijd,j->id", slopes, np.abs(self._moves(shock)))]
        for _ in range(days - 1):
            responses.append(np.einsum("ijd,jd->id", persistences, responses[-1]))
        curves = np.stack(responses, axis=1).reshape(len(names) * days, -1)
        band = np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=1)
        low, high = np.nan * band if estimate.draws is None else band
        rows = pd.MultiIndex.from_product(
            [self._labels, range(1, days + 1)], None, ["series", "day"]
        )
        return pd.DataFrame({"response": curves.mean(axis=1), "low": low, "high": high}, rows)

    def __repr__(self) -> str:
        state, names = "" if self.converged else ", NOT CONVERGED", map(str, self._returns.columns)
        return (
            f"JointFit({self.model} of {' and '.join(names)}, alpha={self.alpha:g}, "
            f"{self.method}, {len(self._returns):,} days{state})"
        )

    def _moves(self, shock: Any) -> np.ndarray:
        names = list(map(str, self._returns.columns))

        def place(name: object) -> int:
            return names.index(check_choice("series", str(name), names))

        if not isinstance(shock, Mapping):
            covariances = self._returns.cov().to_numpy()[place(shock)]
            return np.asarray(-SHOCK_SDS * covariances / covariances[place(shock)] ** 0.5)
        moves = np.zeros(len(names))
        moves[list(map(place, shock))] = number_for_each(list(shock), shock, "A move is a number.")
        return moves

    def _warn_of_problems(self) -> None:
        super()._warn_of_problems()
        if self._settings is not None:
            days = np.isfinite(self._estimate.scored[:, -1]).sum()
            self._estimate.system.warn_if_few_hits(days, "training")


def joint_estimate_of(fit: JointFit) -> JointEstimate:
    return fit._estimate


def gains_of(returns: pd.DataFrame, side: str) -> np.ndarray:
    return np.asarray(position_sign(side) * returns.to_numpy(float))
