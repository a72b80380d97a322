"""The compiled loop that takes one population of tempered SMC through a run of days."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bayesvar.engine.program import program
from bayesvar.engine.rows import select
from bayesvar.engine.scan import scan_loss
from bayesvar.inference.posterior import Target, evaluate
from bayesvar.inference.smc.populations import Population
from bayesvar.inference.smc.tempered.tempering import MOVE_BELOW, tempered
from bayesvar.inference.smc.weights import normalise, relative_ess, reweighted
from bayesvar.inference.summary import DailyDraws
from bayesvar.models.base import Array, Day, Model

# A day that costs even the best particle this much log density can hand the posterior to a mode
# that none of them is near, while their weights stay even. So it starts every population again.
SHOCK = 100.0


class TargetSchedule(NamedTuple):
    """A stack of targets, of which the first `count` are real, and a day to forecast with each.

    A date is a position at or after its target's `stop`. Over any days between the two, the
    recursion runs on with the coefficients held.
    """

    targets: Target
    dates: Array
    count: Array
    move: Array  # resample and move even if the effective sample size is high


@program
def follow(
    model: Model, population: Population, days: Day, schedule: TargetSchedule
) -> tuple[Population, DailyDraws]:
    """Visit each target of the schedule in turn, and under it forecast the schedule's date.

    The outer loop turns once for each tempering, and the inner once for each day. In a batch of
    populations each therefore runs ahead to its own next tempering, and all temper together.
    The draws come back without their first axis, since this is one population.
    """

    class Loop(NamedTuple):
        row: Array
        population: Population
        record: DailyDraws
        share: Array  # the relative ESS that reweighting to this row's target left
        stuck: Array  # whether that was too little to go on without tempering
        tempered: Array  # whether the population is already at this row's target

    def target_of(row: Array) -> Target:
        target: Target = jax.tree.map(lambda x: x[row], schedule.targets)
        return target

    def one_day(loop: Loop) -> Loop:
        target = target_of(loop.row)
        moved, share = _carried_to(model, loop.population, days, target)
        enough = (share >= MOVE_BELOW) & ~schedule.move
        population = select(enough & ~loop.tempered, moved, loop.population)
        stuck = ~(enough | loop.tempered)
        # A stuck day's row is written again once it has been tempered.
        today = _forecast(model, population, days, target, schedule.dates[loop.row])
        record = jax.tree.map(lambda x, row: x.at[loop.row].set(row), loop.record, today)
        return Loop(loop.row + ~stuck, population, record, share, stuck, jnp.bool(False))

    def unfinished(loop: Loop) -> Array:
        return loop.row < schedule.count

    def to_next_tempering(loop: Loop) -> Loop:
        loop = lax.while_loop(lambda loop: unfinished(loop) & ~loop.stuck, one_day, loop)
        target = target_of(loop.row)
        population = tempered(model, loop.population, days, target, loop.share, loop.stuck)
        return loop._replace(population=population, stuck=jnp.bool(False), tempered=loop.stuck)

    outputs = model.outputs(model.named(population.params), population.evaluation.state)
    one = DailyDraws(outputs, population.log_weights, population.healthy)
    blank = jax.tree.map(lambda x: jnp.zeros((len(schedule.dates), *x.shape), x.dtype), one)
    no = jnp.bool(False)
    first = Loop(jnp.int32(0), population, blank, jnp.float32(0), no, no)
    last = lax.while_loop(unfinished, to_next_tempering, first)
    return last.population, last.record


def _carried_to(
    model: Model, population: Population, days: Day, new: Target
) -> tuple[Population, Array]:
    """The same particles weighted for `new`, and their relative ESS."""
    known = (population.target, population.evaluation)
    evaluation = evaluate(model, population.params, days, new, known)
    before = population.evaluation.log_density
    log_weights = reweighted(population.log_weights, evaluation.log_density, before)
    moved = population._replace(target=new, log_weights=log_weights, evaluation=evaluation)
    shocked = before.max() - evaluation.log_density.max() > SHOCK
    return moved, jnp.where(shocked, 0, relative_ess(log_weights))


def _forecast(
    model: Model, population: Population, days: Day, target: Target, date: Array
) -> DailyDraws:
    """Run on from the target's last day to `date`, with the coefficients held."""
    b, held = model.named(population.params), population.evaluation.state
    state, loss = scan_loss(model, b, held, days, target.stop, date, target.alpha, target.floor)
    weights = normalise(jnp.where(loss < jnp.inf, population.log_weights, -jnp.inf))
    return DailyDraws(model.outputs(b, state), weights, population.healthy)
