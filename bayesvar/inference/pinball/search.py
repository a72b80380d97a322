"""The compiled search for the lowest loss: screen, descend, evolve and polish.

The loss is the check loss, or for a model with an ES of its own the FZ0 loss.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.program import program
from bayesvar.engine.rows import select
from bayesvar.inference.posterior import Target, evaluate_each
from bayesvar.inference.priors import draw_prior, log_user_priors, supported
from bayesvar.inference.rng import RngCounter
from bayesvar.models.base import Array, Coefficients, Day, Model, State, check_loss, fz0_loss
from bayesvar.models.persistence import persistence_of

SCREENED, MEMBERS, DESCENDED = 5120, 128, 16
# With no persistence to spread islands along, half of the starts have one coefficient stretched,
# up to this many times. At 0.1%, the best `rise` of `psa` can be 80 prior deviations out.
MAX_STRETCH = 128
# Adam's steps. Its rate, in standard deviations of the screened members, and the half-width
# over which the loss's kink is rounded, both fall geometrically between these values.
DESCENT_STEPS, RATES, WIDTHS = 24, (0.3, 0.01), (0.5, 0.01)
# Engle and Manganelli's (1999) differential evolution.
GENERATIONS, CROSSOVER, MUTATION = 200, 0.5, 0.8
# Local minima differ mainly in persistence, and grow narrower toward 1. So the polish starts with
# four subpopulations (islands), each confined to one band of it, where a broad minimum cannot crowd
# out a narrow one.
BANDS, APART_GENERATIONS = (-np.inf, 0.8, 0.9, 0.945, np.inf), 50
ISLANDS = len(BANDS) - 1
OWN_ISLAND = np.arange(MEMBERS) * ISLANDS // MEMBERS
# The polish ends when this many generations have lowered the log loss by less than this.
PATIENCE, PROGRESS, MAX_GENERATIONS = 20, 2e-6, 3000
# A loss that jumps has its minimum on the very edge of a jump, where rounding decides whether a day
# is a hit. So in float32 it is minimised only this closely, which keeps the result off the edge.
ROUGH_PROGRESS = 1e-4


class Strategy(NamedTuple):
    """How a model is searched."""

    model: Model
    on_islands: bool  # or else by the paper's rule
    descends: bool  # whether the islands' best members first descend by gradients


class Stages(NamedTuple):
    """The stages of differential evolution."""

    published: int  # generations by the paper's rule
    apart: int  # generations of the polish during which the islands are kept apart
    rough: bool = False  # whether the polish stops at `ROUGH_PROGRESS`


class Region(NamedTuple):
    """Where to look: `anchor + projection (params - anchor)`, clipped to `low` and `high`.

    The starts are draws from the prior, pulled toward `centre` until they are `reach` as far.
    """

    low: Array
    high: Array
    anchor: Array
    projection: Array
    centre: Array
    reach: Array

    def nearest(self, params: Array) -> Array:
        offset = params - self.anchor[:, None]
        moved = sum(self.projection[:, j, None] * offset[j][None] for j in range(len(params)))
        return jnp.clip(self.anchor[:, None] + moved, self.low[:, None], self.high[:, None])


class SearchResult(NamedTuple):
    params: Array
    value: Array  # the log check loss or the mean FZ0 loss, less any user's log prior
    generations: Array


SearchObjective = Callable[..., Array]


@program
def search(
    strategy: Strategy,
    stream: RngCounter,
    days: Day,
    targets: Target,
    regions: Region,
    span: Any,
) -> SearchResult:
    """Search each of a stack of targets in its region. `span` is as in `evaluate_each`."""
    model, on_islands, descends = strategy
    persistence = persistence_of(model) if on_islands else None
    by_paper = persistence is None and not (on_islands and model.has_es)

    def one(target: Target, region: Region) -> SearchResult:
        def objective(params: Array, width: Array | None = None) -> Array:
            day_loss = _day_loss(model, check_loss if width is None else _rounded_check_loss(width))
            found = evaluate_each(model, params, days, target, span, day_loss)
            n = target.stop - target.start
            # The mean FZ0 loss is already on the scale of a logarithm.
            value = found.loss / n if model.has_es else jnp.log(found.loss / (n * target.alpha))
            value -= model.extra_log_density(found.state) / n
            value -= log_user_priors(model, params, target.unit) / (target.power * n)
            return jnp.where(supported(model, params), value, jnp.inf)

        later, starts = draw_prior(model, stream, SCREENED, target.scale, target.unit)
        if model.hints.starts is not None:
            starts = jnp.stack(model.hints.starts(model.named(starts)))
        reach = region.reach
        if on_islands and by_paper:
            stretched = np.arange(SCREENED) % (2 * len(starts)) == np.arange(len(starts))[:, None]
            reach *= (np.geomspace(1, MAX_STRETCH, SCREENED) ** stretched).astype(starts.dtype)
        starts = region.centre[:, None] + reach * (starts - region.centre[:, None])
        starts = region.nearest(starts.at[:, 0].set(region.centre))
        values = objective(starts)
        if by_paper:
            members = _best(starts, values, MEMBERS)
            return _evolve(objective, region, later, members, lambda _: 0, Stages(GENERATIONS, 0))

        def outside(params: Array, island: Array = OWN_ISLAND) -> Array:
            if persistence is None:
                return jnp.zeros_like(params[0])
            own = persistence(params)
            low, high = (np.array(BANDS, np.float32)[island + side] for side in (0, 1))
            return ((own < low) | (own > high)).astype(params.dtype)

        each = MEMBERS // ISLANDS
        members = jnp.hstack(
            [_best(starts, values + outside(starts, i), each) for i in range(ISLANDS)]
        )
        if descends:
            leaders = np.flatnonzero(np.arange(MEMBERS) % each < DESCENDED // ISLANDS)
            descended = _descend(objective, region, members[:, leaders], jnp.cov(members))
            # They replace their islands' worst, so a leader that left home is not lost to it.
            members = members.at[:, leaders + each - DESCENDED // ISLANDS].set(descended)
        stages = Stages(0, APART_GENERATIONS if persistence else 0, not model.hints.smooth)
        return _evolve(objective, region, later, members, outside, stages)

    found: SearchResult = jax.vmap(one)(targets, regions)
    return found


def _best(starts: Array, values: Array, count: int) -> Array:
    scores, best = lax.top_k(-values, count)
    return starts[:, jnp.where(scores > -jnp.inf, best, best[0])]


def _day_loss(model: Model, check: Callable[[Array, Array, Array], Array]) -> Callable[..., Array]:
    """The loss of a day, built on `check`: the check loss, or a likeness of it."""

    def day_loss(b: Coefficients, state: State, day: Day, alpha: Array) -> Array:
        if model.es is None:
            return model.summed(lambda ret, var: check(ret, var, alpha), b, state, day)
        return fz0_loss(day.ret, model.var(b, state), model.es(b, state), alpha, check)

    return day_loss


def _rounded_check_loss(width: Array) -> Callable[[Array, Array, Array], Array]:
    """The check loss with a parabola in place of its kink, `width` to either side."""
    slope = 0.5 / width  # a division in the loop would split it into many kernels

    def rounded(ret: Array, var: Array, alpha: Array) -> Array:
        excess = ret + var
        inner = lax.stop_gradient(jnp.clip(width - excess, 0, 2 * width))
        # The form is stationary in `inner`, so holding that fixed leaves the gradient exact.
        return alpha * excess + inner * (width - excess - 0.5 * inner) * slope

    return rounded


def _descend(objective: SearchObjective, region: Region, best: Array, covariance: Array) -> Array:
    """Adam from the best members, on a loss that grows sharper."""
    import optax

    size = len(best)
    covariance = covariance.reshape(size, size)
    root = jnp.linalg.cholesky(
        covariance + (1e-4 * jnp.diag(covariance) + 1e-12)[None] * jnp.eye(size)
    )
    adam = optax.adam(optax.exponential_decay(RATES[0], DESCENT_STEPS, RATES[1] / RATES[0]), b1=0.8)

    def step(carry: tuple[Array, Array, Any], width: Array) -> tuple[Any, None]:
        trial, kept, state = carry

        # Every member and direction side by side, which is quicker than a second axis.
        tangents = jnp.repeat(root, DESCENDED, axis=1)
        both = jax.jvp(lambda b: objective(b, width), (jnp.tile(trial, size),), (tangents,))
        value, slopes = both[0][:DESCENDED], both[1].reshape(size, DESCENDED)
        # A step out of bounds is taken back, and its gradient of NaN goes no further.
        valid = jnp.isfinite(value) & jnp.isfinite(slopes).all(axis=0)
        kept, slopes = select(valid, (trial, slopes), (kept, jnp.zeros_like(slopes)))
        change, state = adam.update(slopes, state)
        return (region.nearest(kept + root @ change), kept, state), None

    widths = jnp.geomspace(*WIDTHS, DESCENT_STEPS, dtype=best.dtype)
    return lax.scan(step, (best, best, adam.init(best)), widths)[0][1]


def _evolve(
    objective: SearchObjective,
    region: Region,
    stream: RngCounter,
    members: Array,
    outside: Callable[[Array], Array],
    stages: Stages,
) -> SearchResult:
    """Differential evolution on the exact loss: first by the paper's rule, and then a greedier
    polish. That crosses no coordinates, so it follows a narrow valley at any angle.

    While the islands are apart, a member pays 1 for being `outside` its own band.
    """
    size, published = len(members), stages.published
    progress = ROUGH_PROGRESS if stages.rough else PROGRESS

    class Loop(NamedTuple):
        stream: RngCounter
        members: Array
        values: Array
        generation: Array
        record: Array
        record_set: Array

    def generation(loop: Loop) -> Loop:
        stream, uniforms = loop.stream.uniforms(size + 5, MEMBERS)
        polishing = loop.generation >= published
        apart = polishing & (loop.generation < published + stages.apart)
        reach = jnp.where(apart, MEMBERS // ISLANDS, MEMBERS)
        first = jnp.arange(MEMBERS)[None] // reach * reach
        base, rival, one, other = first + (uniforms[:4] * reach).astype(jnp.int32)
        fitness = loop.values + apart * outside(loop.members)
        base = jnp.where(polishing & (fitness[rival] < fitness[base]), rival, base)
        stride = jnp.where(polishing, 0.2 + 0.7 * uniforms[4:5], MUTATION)
        mutant = loop.members[:, base] + stride * (loop.members[:, one] - loop.members[:, other])
        trial = region.nearest(
            jnp.where(polishing | (uniforms[5:] < CROSSOVER), mutant, loop.members)
        )
        value = objective(trial)
        members, values = select(
            value + apart * outside(trial) <= fitness, (trial, value), (loop.members, loop.values)
        )
        # The members' mean counts, since the best can stand still while the rest close in.
        standing = (values.min() + jnp.minimum(values, values.min() + 0.01).mean()) / 2
        better = (standing < loop.record - progress) | ~polishing | apart
        record = select(better, (standing, loop.generation), (loop.record, loop.record_set))
        return Loop(stream, members, values, loop.generation + 1, *record)

    def unfinished(loop: Loop) -> Array:
        return loop.generation < jnp.minimum(loop.record_set + PATIENCE, MAX_GENERATIONS)

    values, zero = objective(members), jnp.int32(0)
    first = Loop(stream, members, values, zero, jnp.full_like(values[0], jnp.inf), zero)
    last = lax.while_loop(unfinished, generation, first)
    best = last.values.argmin()
    if stages.rough:  # the worst member that is as good as the best, to that precision
        best = jnp.where(
            last.values <= last.values[best] + progress, last.values, -jnp.inf
        ).argmax()
    return SearchResult(last.members[:, best], last.values[best], last.generation)
