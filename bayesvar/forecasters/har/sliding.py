"""A run of windows that slide by a day, forecast from one proposal in one compiled call.

Each window is a series of its own. Taken one at a time they would spend far longer in Python than
in their arithmetic.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.program import program
from bayesvar.forecasters.base import Forecasts, Rolling, Windows
from bayesvar.forecasters.har import posterior
from bayesvar.forecasters.har.history import closes_of
from bayesvar.forecasters.har.model import STANDARDISED
from bayesvar.forecasters.har.posterior import Proposal, target_of
from bayesvar.forecasters.har.prior import PriorAtLevel
from bayesvar.forecasters.har.recursion import Close, Constants, outlooks
from bayesvar.forecasters.har.standardised import Basis, Standardised
from bayesvar.inference.calibration import reference_power
from bayesvar.inference.posterior import Target
from bayesvar.models.base import Array, Day

MAX_WINDOWS = 32  # in one call
GRAIN = 512  # a window is padded to a multiple of so many days, so that few lengths are compiled


class _Run(NamedTuple):
    """What `_slide` carries from window to window."""

    done: Array  # the windows that have passed the checks
    going: Array
    moments: Array  # (window, 3, population), as in `posterior.Weighted`
    basis: Basis


def slides(windows: Windows) -> bool:
    """Whether each is the one before, a day later, and forecasts the day after its last."""
    steps = np.diff(windows, axis=1)
    return bool(steps.size and (steps == 1).all() and windows.stops[0] == windows.dates[0])


async def roll(request: Rolling, prior: PriorAtLevel, proposal: Proposal) -> Forecasts:
    """The forecasts of up to `MAX_WINDOWS`, for as long as the proposal serves."""
    sample, (alpha,), windows, settings, level, tick = request
    length, count = int(windows.stops[0] - windows.starts[0]), len(windows.dates)
    closes = closes_of(sample.between(windows.starts[0], windows.stops[-1]))
    spare = -length % GRAIN + MAX_WINDOWS - count + 1
    closes = jax.tree.map(lambda x: np.append(x, np.zeros(spare)), closes)
    series = jax.tree.map(np.float64, (closes, prior, alpha))
    sweep = *proposal.for_sweep(settings), target_of(length, alpha, reference_power(alpha))
    run: _Run = await _slide.on_host(None, *series, *sweep, np.int32(count))
    tick(done := int(run.done))
    forecasts = posterior.forecasts_of(run.moments[:done].astype(float), level)
    return Basis(*(x[:done] for x in run.basis)).restored(forecasts, prior, alpha, level)


@program
def _slide(
    _: None,
    closes: Close,
    prior: PriorAtLevel,
    alpha: Array,
    draws: Array,
    noise: Array,
    target: Target,
    count: Array,
) -> _Run:
    """Window i has `target.stop` closes from the i-th. `posterior.weigh` describes the rest."""
    room = len(closes.date) - MAX_WINDOWS
    inside, stop = np.arange(room) < target.stop, target.stop[None]

    def one_window(run: _Run) -> _Run:
        own = jax.tree.map(lambda x: inside * lax.dynamic_slice_in_dim(x, run.done, room), closes)
        outlook = outlooks(Constants(prior.mean, alpha), own, differentiable=False)
        view = Standardised(own.bar.ret, outlook, prior, alpha)
        days = Day.of(view.sample.returns.astype("f"), view.sample.exog.astype("f"))
        found = posterior.weigh(
            STANDARDISED, draws, noise, days, target, jnp.ones(1, bool), jnp.int32(1)
        )
        new = found.moments, view.basis(Windows(0 * stop, stop, stop))
        moments, basis = jax.tree.map(
            lambda x, row: lax.dynamic_update_slice_in_dim(x, row.astype(x.dtype), run.done, 0),
            (run.moments, run.basis),
            new,
        )
        passed = found.passes(posterior.MIN_REUSED_ESS)
        return _Run(run.done + passed, passed & (run.done + 1 < count), moments, basis)

    moments = jnp.zeros((MAX_WINDOWS, 3, draws.shape[1]), draws.dtype)
    basis = Basis(*jnp.zeros((len(Basis._fields), MAX_WINDOWS)))
    first = _Run(jnp.int32(0), jnp.bool(True), moments, basis)
    return lax.while_loop(lambda run: run.going, one_window, first)
