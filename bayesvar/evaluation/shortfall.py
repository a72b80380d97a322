"""Backtests of expected shortfall (ES). Each takes the days that have a positive ES.

VaR and ES alone do not say how losses beyond VaR are spread, which p-values need. Their ratio
shows how heavy the forecaster takes the tail to be. So correct forecasts are simulated with a
generalised Pareto tail that has each day's VaR and ES, and the shape of the Student-t tail with
their median ratio.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, stdtrit

from bayesvar.evaluation.losses import Floats, Statistics, Undefined, find_hits, fz0_loss
from bayesvar.evaluation.monte_carlo import Sequences, batch_sizes, monte_carlo_p, simulate

# With fewer, over 1% of the resamples repeat one value and have no spread.
MIN_BOOTSTRAP_HITS = 5
# From nearly normal to nearly without a variance, which the calibration test needs.
DEGREES = 1 / np.linspace(0.001, 0.4, 60)


class HitSums(NamedTuple):
    """For each simulated sample, its number of hits and sums over them."""

    hits: Floats
    residuals: Floats
    margins: Floats
    squares: Floats = np.empty(0)  # of the residuals, which only a horizon needs


class Shortfall:
    """The tests of one series of ES forecasts, which share one simulation.

    A hit's residual is its loss over ES, less 1. It averages zero if ES is right.
    """

    def __init__(
        self, returns: Floats, var: Floats, es: Floats, alpha: float, horizon: int, seed: int
    ) -> None:
        self._forecasts = returns, var, es
        self._alpha, self._horizon, self._seed = alpha, horizon, seed
        self._hit = find_hits(returns, var)
        self._residuals = -returns[self._hit] / es[self._hit] - 1
        self._margin = np.maximum(1 - var / es, 0)  # the share of ES that lies beyond VaR
        self._shape = pareto_shape(float(np.median(var / es)), alpha)

    def loss(self) -> Statistics:
        """The mean FZ0 loss."""
        return {"fz0": fz0_loss(*self._forecasts, self._alpha).mean()}

    def z1(self) -> Statistics:
        """Acerbi and Szekely's (2014) Z1, which weighs the size of the hits alone.

        Draws differ in their number of hits, so each mean residual is scaled by its root.
        """
        self._require_hits()
        sums = self._simulated
        simulated = sums.residuals / np.sqrt(np.where(sums.hits > 0, sums.hits, np.nan))
        observed = self._residuals.sum() / np.sqrt(self._residuals.size)
        return {"z1": -self._residuals.mean(), "z1_p": monte_carlo_p(observed, simulated)}

    def z2(self) -> Statistics:
        """Their Z2, which weighs both the number of hits and their size."""
        observed = self._residuals.size + self._residuals.sum()
        return {
            "z2": 1 - observed / (self._alpha * self._hit.size),
            "z2_p": monte_carlo_p(observed, self._simulated.hits + self._simulated.residuals),
        }

    def calibration(self) -> Statistics:
        """Nolde and Ziegel's (2017) two-sided test that VaR and ES are both right on average.

        It asks whether hit - alpha and (VaR - ES + max(loss - VaR, 0) / alpha) / ES have mean
        zero. Their covariance is that of correct forecasts: the sample's is erratic with few hits.
        """
        alpha, margin, days = self._alpha, self._margin, self._hit.size
        if not margin.any():
            raise Undefined("ES is never above VaR")
        second_moment = 2 * (1 - self._shape) / (1 - 2 * self._shape)
        cross = (1 - alpha) * margin.sum()
        variance = (second_moment / alpha - 1) * float(margin @ margin)
        precision = np.linalg.inv([[days * alpha * (1 - alpha), cross], [cross, variance]])

        def wald(hits: Floats | float, beyond_var: Floats | float) -> Floats:
            sums = np.array([hits - alpha * days, beyond_var / alpha - margin.sum()])
            return np.einsum("i...,ij,j...->...", sums, precision, sums)

        returns, var, es = self._forecasts
        beyond_var = np.sum((-returns - var) / es, where=self._hit)
        observed = float(wald(self._hit.sum(), beyond_var))
        sums = self._simulated
        simulated = wald(sums.hits, sums.residuals + sums.margins)
        return {"nz": observed, "nz_p": monte_carlo_p(observed, simulated)}

    def mcneil_frey(self) -> Statistics:
        """McNeil and Frey's (2000) test that the residuals average zero, against more.

        They divide by a volatility forecast. ES stands in for it, since it is proportional to
        volatility and comes with every model. Overlapping hits cannot be resampled one by one,
        so with a horizon the simulation takes the place of their bootstrap.
        """
        self._require_hits()
        residuals, hits = self._residuals, self._residuals.size
        if hits < MIN_BOOTSTRAP_HITS:
            raise Undefined(f"the bootstrap needs {MIN_BOOTSTRAP_HITS} hits and has {hits}")
        if np.ptp(residuals) < 1e-12:
            raise Undefined("every hit is the same multiple of its ES")
        centred = residuals - residuals.mean()
        statistic = float(np.sqrt(hits) * residuals.mean() / residuals.std(ddof=1))
        if self._horizon > 1:
            sums = self._simulated
            counts = np.where(sums.hits >= MIN_BOOTSTRAP_HITS, sums.hits, np.nan)
            simulated = _t_ratio(counts, sums.residuals, sums.squares)
        else:
            rng = np.random.default_rng(self._seed)
            samples = (centred[rng.integers(hits, size=(n, hits))] for n in batch_sizes(hits))
            simulated = np.concatenate(
                [_t_ratio(hits, x @ np.ones(hits), np.einsum("ij,ij->i", x, x)) for x in samples]
            )
        return {"mf": statistic, "mf_p": monte_carlo_p(statistic, simulated)}

    def _require_hits(self) -> None:
        if not self._residuals.size:
            raise Undefined("there are no hits")

    @cached_property
    def _simulated(self) -> HitSums:
        shape, margin = np.float32(self._shape), self._margin

        def sums(hits: Sequences) -> Floats:
            # The excess over VaR is Pareto, in units of its mean, which is ES - VaR.
            surprise = np.expm1(shape * hits.depth) * ((1 - shape) / shape) - 1
            found = [hits.counts, hits.total(margin, surprise), hits.total(margin)]
            if self._horizon > 1:
                found.append(hits.total(margin**2, surprise**2))
            return np.array(found)

        return HitSums(*simulate(sums, self._hit.size, self._alpha, self._horizon, self._seed))


def pareto_shape(var_over_es: float, alpha: float) -> float:
    """The Pareto shape, just beyond VaR, of the Student-t distribution that has this ratio."""
    shape = float(np.interp(-var_over_es, *_student_tails(alpha)))
    return shape if abs(shape) > 1e-6 else 1e-6  # formulas divide by it


@lru_cache(maxsize=16)
def _student_tails(alpha: float) -> tuple[Floats, Floats]:
    """Minus VaR over ES, and the shape whose mean excess has the same slope, for `DEGREES`."""
    var = -stdtrit(DEGREES, alpha)
    log_density = -(DEGREES + 1) / 2 * np.log1p(var**2 / DEGREES) - betaln(0.5, DEGREES / 2)
    hazard = np.exp(log_density) / np.sqrt(DEGREES) / alpha
    es = hazard * (DEGREES + var**2) / (DEGREES - 1)
    return -var / es, 1 - 1 / (hazard * (es - var))


def _t_ratio(count: Floats | int, total: Floats, squares: Floats) -> Floats:
    variance = np.maximum(squares - total**2 / count, 1e-200) / (count - 1)
    return total / np.sqrt(count * variance)
