"""`har` as a forecaster."""

from dataclasses import dataclass
from functools import lru_cache, partial

import jax.numpy as jnp
import numpy as np

from bayesvar.checks import check_flag
from bayesvar.engine.batch import gather, on_a_core, run
from bayesvar.engine.devices import current
from bayesvar.forecasters.base import (
    Estimate,
    Forecaster,
    Forecasts,
    PureFunctions,
    Rolling,
    Sample,
    Settings,
    Windows,
)
from bayesvar.forecasters.har import posterior, sliding
from bayesvar.forecasters.har.estimate import GENERAL, HELD, HarEstimate, fitted, standardised
from bayesvar.forecasters.har.history import History, closes_of, is_daily
from bayesvar.forecasters.har.model import HAR, NAMES, STANDARDISED
from bayesvar.forecasters.har.posterior import Posterior, Proposal
from bayesvar.forecasters.har.prior import LearntPrior, PriorAtLevel, load_prior, prior_at_level
from bayesvar.forecasters.har.recursion import Constants, outlooks
from bayesvar.forecasters.har.standardised import Standardised
from bayesvar.inference.inputs import robust_scale
from bayesvar.inference.plain import Saved
from bayesvar.inference.pure import plain_evaluate
from bayesvar.inference.registry import SAMPLERS
from bayesvar.models.base import Array, Day

# How much wider the prior is for data, or a VaR level, that it was not learnt for.
OUT_OF_SCOPE = 2.5
# Of a rolling backtest. Each starts from the last one's posterior.
WINDOWS_IN_TURN = sliding.MAX_WINDOWS

_at_level = lru_cache(maxsize=16)(prior_at_level)


@dataclass(frozen=True, kw_only=True)
class Har(Forecaster):
    has_news_curve: bool = True

    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        robust_scale(sample.returns)  # refuses returns that are nearly all zero
        history, view = await _read(sample, alpha, settings)
        return HarEstimate(history, view, settings, await fitted(view, settings))

    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        sample, windows = request.sample, request.windows
        robust_scale(sample.returns[windows.starts[0] : windows.stops[0]])
        firsts = np.append(np.flatnonzero(np.diff(windows.starts, prepend=-1)), len(windows.dates))
        edges = [
            firsts[at : at + WINDOWS_IN_TURN + 1]
            for at in range(0, len(firsts) - 1, WINDOWS_IN_TURN)
        ]
        jobs = [
            (request._replace(alphas=[alpha]), own) for alpha in request.alphas for own in edges
        ]
        if current().plan.batched:
            parts = await gather(map(_roll_in_turn, jobs))
        else:  # on threads, one job's Python runs beside another's compiled calls
            parts = await gather(on_a_core(partial(run, _roll_in_turn(job))) for job in jobs)
        return [
            Forecasts.joined(parts[at : at + len(edges)]) for at in range(0, len(jobs), len(edges))
        ]

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        prior, found = PriorAtLevel(**saved["belief"]), saved["inner"]
        constants = Constants(prior.mean, alpha, believes_shocks=float(saved.get("shocks", False)))
        history = run(History.of(sample, constants))
        view = standardised(history, prior)
        inner: Estimate | Posterior
        if settings is None:
            inner = HELD.restore(view.sample, alpha, None, found)
        elif "proposal" in found:
            fields = found | {"proposal": Proposal(**found["proposal"])}
            inner = Posterior(view.sample, settings, **fields)
        else:
            inner = GENERAL.restore(view.sample, alpha, view.settings(settings), found)
        return HarEstimate(history, view, settings, inner)

    def functions(self) -> PureFunctions:
        return PureFunctions(_outputs, _log_density, self.inputs)

    def parameter_names(self) -> list[str]:
        return list(NAMES)

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        history, view = run(_read(sample, alpha, Settings()))
        inner = HELD.fix(view.sample, alpha, view.deviations(params))
        return HarEstimate(history, view, None, inner)


def _prior_for(sample: Sample, alpha: Array, settings: Settings) -> PriorAtLevel:
    """In NumPy or in JAX, as `alpha` is."""
    learnt = settings.prior if isinstance(settings.prior, LearntPrior) else load_prior()
    at_level = _at_level if isinstance(alpha, float) else prior_at_level
    prior, usual = at_level(learnt, alpha), at_level(load_prior(), alpha)
    dates = sample.inputs.get("dates")
    in_scope = (learnt.alphas[0] <= alpha) & (alpha <= learnt.alphas[-1])
    in_scope &= True if dates is None else is_daily(dates)
    prior = prior._replace(sd=prior.sd * (OUT_OF_SCOPE - in_scope * (OUT_OF_SCOPE - 1)))
    # Without a prior its widths only say where to search.
    sampled = settings.prior != "flat" and settings.method in (None, *SAMPLERS)
    return prior.lasting(usual.sd, in_scope & sampled)


async def _read(sample: Sample, alpha: float, settings: Settings) -> tuple[History, Standardised]:
    prior = _prior_for(sample, alpha, settings)
    history = await History.of(sample, Constants(prior.mean, alpha))
    return history, standardised(history, prior)


async def _roll_in_turn(job: tuple[Rolling, np.ndarray]) -> Forecasts:
    """One level's forecasts for the rows between the edges. Rows between two share their start.

    The averages forget slowly, so a window that starts later is a series of its own.
    """
    (request, edges), parts, proposal = job, [], None
    (alpha,), windows, row = request.alphas, request.windows, edges[0]
    prior = _prior_for(request.sample.between(windows.starts[row], None), alpha, request.settings)
    while row < edges[-1]:
        end = edges[np.searchsorted(edges, row, "right")]
        one = request._replace(windows=windows.take(slice(row, end)))
        forecasts, proposal = await _roll_from_one_start(one, prior, proposal)
        parts.append(forecasts)
        rest = request._replace(windows=windows.take(slice(end, edges[-1])))
        if proposal and end < edges[-1] and sliding.slides(windows.take(slice(row, edges[-1]))):
            parts.append(await sliding.roll(rest, prior, proposal))
            end += len(parts[-1].var)
        row = end
    return Forecasts.joined(parts)


async def _roll_from_one_start(
    request: Rolling, prior: PriorAtLevel, proposal: Proposal | None
) -> tuple[Forecasts, Proposal | None]:
    """Also the last proposal. The given one is that of an overlapping window."""
    (alpha,), start = request.alphas, request.windows.starts[0]
    own = Windows(*(column - start for column in request.windows))
    sample = request.sample.between(start, request.windows.dates[-1])
    view = standardised(await History.of(sample, Constants(prior.mean, alpha)), prior)
    settings = view.settings(request.settings)
    inner = request._replace(sample=view.sample, windows=own, settings=settings)
    found: list[Forecasts] = []
    if posterior.is_nearly_normal(settings):
        found, proposal = await posterior.roll(inner, proposal)
    if (done := sum(len(part.var) for part in found)) < len(own.dates):
        # The general sampler wants a sample that reaches the last date, which it never reads.
        returns, signals, _ = view.sample
        longer = Sample(np.append(returns, 0), np.vstack([signals, signals[-1]]))
        rest = inner._replace(sample=longer, windows=own.take(slice(done, None)))
        found += await GENERAL.roll_async(rest)
    return view.restored(Forecasts.joined(found), own, request.level), proposal


def _traced(returns: Array, alpha: Array, inputs: dict[str, Array]) -> Standardised:
    sample = Sample(returns, 0 * returns, inputs)
    alpha = jnp.asarray(alpha, returns.dtype)
    prior = _prior_for(sample, alpha, Settings())
    prior = PriorAtLevel(*(x.astype(returns.dtype) for x in prior))
    outlook = outlooks(Constants(prior.mean, alpha), closes_of(sample))
    return Standardised(returns, outlook, prior, alpha)


def _outputs(params: Array, returns: Array, alpha: Array, **inputs: Array) -> Array:
    return _traced(returns, alpha, inputs).var_at(params)[:, None]


def _log_density(
    params: Array, returns: Array, alpha: Array, power: Array, **inputs: Array
) -> Array:
    view = _traced(returns, alpha, inputs)
    target = posterior.target_of(len(returns), 0.5, 1.0, returns.dtype)
    target = target._replace(alpha=view.alpha, power=jnp.asarray(power, returns.dtype))
    days = Day.of(view.sample.returns, view.sample.exog)
    return plain_evaluate(STANDARDISED, view.deviations(params), days, target).log_density


def har(ranges: bool = True) -> Forecaster:
    off = () if check_flag("ranges", ranges) else ("ranges",)
    return Har(
        name=HAR.name,
        **HAR.about._asdict(),
        methods=GENERAL.methods,
        inputs=tuple(name for name in ("dates", "ranges", "market", "implied") if name not in off),
        inputs_off=off,
        has_learnt_prior=True,
    )
