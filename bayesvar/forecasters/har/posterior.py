"""The posterior of standardised `har`, by importance sampling from a normal approximation.

Log VaR is linear in the coefficients and their prior is normal, so the calibrated posterior is
nearly normal too. A few Newton steps find that normal, and one sweep weights draws from it. This
is what `smc` does for `har`. Where the weights fail their checks, the general sampler takes over.
"""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.compat import cached_property
from bayesvar.engine.one_kernel import as_one_kernel
from bayesvar.engine.program import program
from bayesvar.engine.scan import over_days, pad
from bayesvar.forecasters.base import Forecasts, Rolling, Sample, Settings, Windows
from bayesvar.forecasters.har.model import NAMES, STANDARDISED
from bayesvar.inference.calibration import estimate_power, reference_power
from bayesvar.inference.posterior import Target, evaluate, log_density
from bayesvar.inference.smc.weights import normalise, pareto_k
from bayesvar.models.base import Array, Day, Model

POPULATIONS, DRAWS = 4, 256
WIDENING = 1.1  # of the proposal over the normal approximation
MAX_NEWTON_STEPS, SETTLED = 12, 0.05  # the squared length of a last step, in standard deviations
# The least relative effective sample size: of a new proposal, of one that later days have aged,
# and of one that was made for another window.
MIN_ESS, MIN_LATER_ESS, MIN_REUSED_ESS = 0.3, 0.2, 0.5
MAX_PARETO_K = 0.7
# A backtest calibrates and draws anew once its window has grown by this share, within these days.
GROWTH, MIN_DAYS, MAX_DAYS = 0.25, 16, 128

CALL_DAYS = 1024  # that one compiled call has room to forecast, unless more are held


class Proposal(NamedTuple):
    """Draws are `mode + factor @ noise`. Its fields are in saved files."""

    mode: np.ndarray
    factor: np.ndarray
    power: float  # of the likelihood that it was made for

    @classmethod
    def at_prior(cls, alpha: float) -> "Proposal":
        return cls(np.zeros(len(NAMES)), WIDENING * np.eye(len(NAMES)), reference_power(alpha))

    def draws(self, settings: Settings) -> np.ndarray:
        """As (coefficient, population, draw)."""
        noise = _noise(*_shape(settings), settings.seed)
        return np.asarray(self.mode[:, None] + self.factor @ noise.reshape(len(noise), -1)).reshape(
            noise.shape
        )

    def for_sweep(self, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
        """The draws and the noise that they were made from, in single precision."""
        noise = _noise(*_shape(settings), settings.seed)
        return self.draws(settings).astype(np.float32), noise.astype(np.float32)


class Weighted(NamedTuple):
    """What one compiled call finds. The first three describe the first window's posterior."""

    weights: Array  # (population, draw)
    power: Array
    pareto_k: Array
    moments: Array  # (day, 3, population): the means of VaR, of its square and of the weights

    @property
    def relative_ess(self) -> Array:
        """On each day, of the worst population."""
        return 1 / self.moments[:, 2].max(axis=1) / self.weights.shape[1]

    def passes(self, least_ess: float) -> Array:
        """Whether the first window's weights can be trusted."""
        return (self.relative_ess[0] >= least_ess) & (self.pareto_k < MAX_PARETO_K)


def is_nearly_normal(settings: Settings) -> bool:
    """Whether these settings, as `Standardised` restates them, ask for the posterior above."""
    return settings.method == "smc" and settings.calibrate and settings.prior == "weak"


def target_of(days: int, alpha: float, power: float, dtype: Any = np.float32) -> Target:
    """The posterior given the first days, under the standard normal prior."""
    fields = {"start": 0, "first": 1, "scale": 1, "flat": False, "jeffreys": False}
    return Target.of(dtype, stop=days, alpha=alpha, power=power, **fields)


def _shape(settings: Settings) -> tuple[int, int]:
    return settings.chains or POPULATIONS, settings.draws or DRAWS


@lru_cache(maxsize=8)
def _noise(populations: int, draws: int, seed: int) -> np.ndarray:
    """Antithetic normal numbers. A saved fit needs them again, and this generator never changes."""
    words = [seed >> shift & 0xFFFFFFFF for shift in range(0, max(seed.bit_length(), 1), 32)]
    half = np.random.RandomState(words).standard_normal((len(NAMES), populations, -(-draws // 2)))
    return np.stack([half, -half], axis=3).reshape(len(NAMES), populations, -1)[..., :draws]


def normal_approximation(sample: Sample, alpha: float, start: Proposal) -> Proposal:
    """The normal whose mean and precision match the posterior's expected slope and curvature.

    Averaged over that normal, each day's hit becomes a smooth probability, so Newton's method
    applies (Opper and Archambeau, 2009). A logistic curve stands in for the normal's.
    """
    x, y = np.ascontiguousarray(sample.exog[:-1].T), sample.returns[1:]
    mode, factor = start.mode, start.factor / WIDENING
    for _ in range(MAX_NEWTON_STEPS):
        var, spread = np.exp(mode @ x), np.linalg.norm(factor.T @ x, axis=0) / 1.7
        excess = y + var
        hit = 0.5 - 0.5 * np.tanh(excess / (2 * var * spread))
        weight = start.power * len(y) / (excess @ (alpha - (excess < 0)))
        slope = mode + weight * (x @ (var * (alpha - hit)))
        precision = np.eye(len(x)) + weight * (x * (var * hit * (1 - hit) / spread)) @ x.T
        factor = np.linalg.cholesky(np.linalg.inv(precision))
        change = factor @ (factor.T @ slope)
        mode = mode - change / max(np.abs(change).max(), 1)
        if change @ slope < SETTLED:
            break
    return Proposal(mode, WIDENING * factor, start.power)


def weigh(
    model: Model,
    draws: Array,
    noise: Array,
    days: Day,
    target: Target,
    refits: Array,
    count: Array,
) -> Weighted:
    """Calibrate and weight the draws for `target`, and forecast `count` days from its stop.

    `noise` is what the draws were made from. The target's power is the reference for calibration.
    On the days that `refits` marks, the weights take in the days since. On others they are held.
    """
    inside = jnp.arange(len(days.ret), dtype=np.int32) < target.stop
    power = estimate_power(days.ret, jnp.ones_like(days.ret), inside, target.alpha, target.power)
    target, b = target._replace(power=power), model.named(draws)
    log_proposal = -0.5 * (noise**2).sum(axis=0)

    def one_day(number: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        (var, loss, weights, moments), date = carry, target.stop + number
        density = log_density(model, draws, loss, target._replace(stop=date))
        weights = jnp.where(refits[number], jax.vmap(normalise)(density - log_proposal), weights)
        today = jnp.stack([(weights * x).sum(axis=1) for x in (var, var**2, weights)])
        moments = lax.dynamic_update_index_in_dim(moments, today, number, 0)
        day = jax.tree.map(lambda x: x[date], days)
        loss += model.day_loss(b, var, day, target.alpha)
        return model.step(b, var, day), loss, weights, moments

    def all_days() -> tuple[Array, Array]:
        first = evaluate(model, draws, days, target)
        weights = jax.vmap(normalise)(first.log_density - log_proposal)
        moments = jnp.zeros((len(refits), 3, len(weights)), weights.dtype)
        return weights, over_days(one_day, (first.state, first.loss, weights, moments), count)[-1]

    weights, moments = as_one_kernel(all_days)
    return Weighted(weights, power, pareto_k(weights.ravel()), moments)


_weighted = program(weigh)


async def _sampled(
    sample: Sample,
    alpha: float,
    windows: Windows,
    settings: Settings,
    earlier: Proposal | None,
) -> tuple[Proposal, Weighted] | None:
    """For windows that start with the sample, on days in a row. None if the checks fail.

    Newton's method starts from an `earlier` proposal, if there is one.
    """
    stop, count = int(windows.stops[0]), len(windows.dates)
    seen, room = sample.between(0, int(windows.dates[-1])), 2 << count.bit_length()
    days, refits = pad(seen.returns, seen.exog), np.zeros(max(CALL_DAYS, room), bool)
    refits[:count] = windows.stops == windows.dates
    target = target_of(stop, alpha, reference_power(alpha))
    proposal = earlier or Proposal.at_prior(alpha)
    for _ in range(2):  # the second attempt has the calibrated power
        try:
            with np.errstate(all="ignore"):
                proposal = normal_approximation(sample.between(0, stop), alpha, proposal)
        except np.linalg.LinAlgError:
            return None
        arguments = *proposal.for_sweep(settings), days, target, refits, np.int32(count)
        found: Weighted = await _weighted.row(STANDARDISED, *arguments)
        found = found._replace(moments=found.moments[:count].astype(float))
        proposal = proposal._replace(power=float(found.power))
        if found.passes(MIN_ESS):
            return proposal, found
    return None


def forecasts_of(moments: np.ndarray, level: float) -> Forecasts:
    """VaR's posterior is taken as lognormal for its interval, which the model's error outweighs."""
    var, square = moments[:, 0].mean(axis=1), moments[:, 1].mean(axis=1)
    variance = np.log(np.maximum(square / var**2, 1))
    reach = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance)
    low, high = (var * np.exp(side * reach - variance / 2) for side in (-1, 1))
    none = np.full(len(var), np.nan)
    return Forecasts(var, low, high, none, none, none, np.full(len(var), "ok"))


async def roll(
    request: Rolling, proposal: Proposal | None
) -> tuple[list[Forecasts], Proposal | None]:
    """Forecast at one level, from windows that start with the sample. Also the last proposal.

    A `proposal` is that of an overlapping window. If the checks fail, the forecasts stop short.
    """
    sample, (alpha,), windows, settings, level, tick = request
    parts, row = [], 0
    refits = np.append(np.flatnonzero(windows.stops == windows.dates), len(windows.dates))
    while row < len(windows.dates):
        reach = np.clip(GROWTH * windows.stops[row], MIN_DAYS, MAX_DAYS)
        end = refits[min(np.searchsorted(refits, row + reach), len(refits) - 1)]
        some = windows.take(slice(row, end))
        outcome = await _sampled(sample, alpha, some, settings, proposal)
        if outcome is None:
            break
        proposal, found = outcome
        sound = found.relative_ess >= MIN_LATER_ESS
        count = len(sound) if sound.all() else int(sound.argmin())
        parts.append(forecasts_of(found.moments[:count], level))
        row += count
        tick(count)
    return parts, proposal


@dataclass(frozen=True, eq=False)
class Posterior:
    """The fit to a whole standardised sample, with what `HarEstimate` asks of an estimate."""

    sample: Sample
    settings: Settings
    proposal: Proposal
    chosen: np.ndarray  # (population, draw): which of the proposal's draws a resample kept
    moments: np.ndarray  # of the next day, as in `Weighted`
    pareto_k: float

    method: ClassVar[str] = "smc"
    names: ClassVar[list[str]] = list(NAMES)

    @classmethod
    async def of(cls, sample: Sample, alpha: float, settings: Settings) -> "Posterior | None":
        """None if the checks fail."""
        window = Windows.expanding(len(sample.returns), len(sample.returns))
        outcome = await _sampled(sample, alpha, window, settings, None)
        if outcome is None:
            return None
        proposal, found = outcome
        count = found.weights.shape[1]
        edges, points = np.cumsum(found.weights, axis=1), (np.arange(count) + 0.5) / count
        chosen = np.array([np.searchsorted(x, points * x[-1]) for x in edges], np.int32)
        return cls(sample, settings, proposal, chosen, found.moments, float(found.pareto_k))

    @cached_property
    def draws(self) -> np.ndarray:
        return np.take_along_axis(self.proposal.draws(self.settings), self.chosen[None], axis=2)

    @property
    def params(self) -> np.ndarray:
        return np.asarray(self.draws.mean(axis=(1, 2)))

    @property
    def se(self) -> np.ndarray:
        return np.asarray(self.draws.std(axis=(1, 2), ddof=1))

    @property
    def problems(self) -> list[str]:
        return []  # one that fails its checks is never made

    @property
    def diagnostics(self) -> dict[str, Any]:
        (means, squares, weights), (populations, count) = self.moments[0], self.chosen.shape
        within = self.draws.var(axis=2).mean(axis=1)
        return {
            "rhat": float(np.sqrt(1 + self.draws.mean(axis=2).var(axis=1, ddof=1) / within).max()),
            "ess": float((1 / weights).sum()),
            "pareto_k": self.pareto_k,
            "power": self.proposal.power,
            "chains": populations,
            "draws": count,
            **dict.fromkeys(("restarts", "mergers", "tempering_steps"), 0),
            "evaluations": self.chosen.size,
            "var_rhat": float(np.sqrt(1 + means.var(ddof=1) / (squares - means**2).mean())),
            "var_mcse": float(means.std(ddof=1) / np.sqrt(populations)),
        }

    def path(self) -> np.ndarray:
        """The mean over the draws, whose log VaR is as good as normal."""
        x, draws = self.sample.exog[:-1], self.draws.reshape(len(NAMES), -1)
        variance = ((x @ np.cov(draws)) * x).sum(axis=1)
        return np.append(1, np.exp(x @ self.params + variance / 2))

    def forecast(self, level: float) -> Forecasts:
        return forecasts_of(self.moments, level)

    def saved(self) -> dict[str, Any]:
        found = {"chosen": self.chosen, "moments": self.moments, "pareto_k": self.pareto_k}
        return {"proposal": self.proposal._asdict(), **found}
