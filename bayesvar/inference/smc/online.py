"""The default sampler's one program: it fits a problem, calibrates it and runs through its days.

A new day reweights the particles, as in iterated batch importance sampling (IBIS; Chopin, 2002).
When the weights have grown uneven, `importance.renew` draws new particles. Fits, updates and
backtests all call this program, and so give the same numbers however the days are cut.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.devices import current
from bayesvar.engine.program import program
from bayesvar.engine.rows import select, when
from bayesvar.inference.posterior import Target, evaluate, evaluated
from bayesvar.inference.smc.importance import RENEW_BELOW, Cloud, Sampler, renew
from bayesvar.inference.summary import DailySummary, summarise_day
from bayesvar.models.base import Array, Day, Model, State

DAYS_A_TURN = 16  # of the loop over days, under the GPU plan


class Schedule(NamedTuple):
    """Training windows and the date that each forecasts, of which the first `count` are real."""

    starts: Array
    stops: Array
    dates: Array
    firsts: Array  # what starts each window's recursion
    scales: Array
    calibrates: Array  # whether the power is set anew
    continues: Array  # whether it is the window before, a day later, with at most that day added
    count: Array
    reference: Array  # `calibration.reference_power`
    level: Array  # the probability of the intervals


class Run(NamedTuple):
    """How far the schedule has been followed. `done` stops short if a check has failed."""

    sampler: Sampler
    done: Array
    record: DailySummary
    outputs: Array  # (population, output, particle), on the last date
    weights: Array


class _Ahead(NamedTuple):
    """The recursion on a date. Between refits that lies beyond the particles' training days."""

    date: Array
    state: State
    loss: Array


@program
def assimilate(model: Model, sampler: Sampler, days: Day, schedule: Schedule) -> Run:
    """Visit each window of the schedule in turn, and summarise its forecast."""

    class Loop(NamedTuple):
        sampler: Sampler
        row: Array
        record: DailySummary
        ahead: _Ahead
        passed: Array

    def to_next_renewal(loop: Loop) -> Loop:
        start, stop, _, first, scale, calibrate = (x[loop.row] for x in schedule[:6])
        target = loop.sampler.target._replace(start=start, stop=stop, first=first, scale=scale)
        sampler = _carried_to(model, loop.sampler, days, target)
        sampler, passed = renew(model, sampler, days, calibrate, schedule.reference)
        after = _run_days(model, sampler, days, schedule, loop.row, loop.record, passed)
        return Loop(*after, passed)

    def unfinished(loop: Loop) -> Array:
        return loop.passed & (loop.row < schedule.count)

    rows = len(schedule.dates) + 1  # a finished row of a batch goes on writing to the last
    blank = DailySummary(jnp.zeros((rows, 1 + model.has_es, 3), np.float32), jnp.zeros(rows, bool))
    ahead = _Ahead(sampler.target.stop, *sampler.cloud.evaluation[:2])
    first = Loop(sampler, jnp.int32(0), blank, ahead, jnp.bool(True))
    last = lax.while_loop(unfinished, to_next_renewal, first)
    cloud = last.sampler.cloud
    outputs = model.outputs(model.named(cloud.params), last.ahead.state).swapaxes(0, 1)
    return Run(last.sampler, last.row, last.record, outputs, _weights(cloud, last.ahead)[0])


def _carried_to(model: Model, sampler: Sampler, days: Day, new: Target) -> Sampler:
    """The same particles weighted for another target."""

    def reweighted(cloud: Cloud) -> Cloud:
        known = (sampler.target, cloud.evaluation)
        return cloud.weighted_for(evaluate(model, cloud.params, days, new, known))

    moved = jnp.stack([a != b for a, b in zip(sampler.target, new, strict=True)]).any()
    out_of_date = jnp.isnan(sampler.cloud.evaluation.loss[0, 0])
    cloud = when(moved | out_of_date, reweighted, sampler.cloud)
    return sampler._replace(cloud=cloud, target=new)


def _weights(cloud: Cloud, ahead: _Ahead) -> tuple[Array, Array]:
    """Each population's weights, none for a path that has failed, and its largest log weight."""
    log_weights = jnp.where(ahead.loss < jnp.inf, cloud.log_weights, -jnp.inf)
    top = log_weights.max(axis=1, keepdims=True)
    weights = jnp.exp(log_weights - top)
    return weights * (1 / weights.sum(axis=1, keepdims=True)), top


def _run_days(
    model: Model,
    sampler: Sampler,
    days: Day,
    schedule: Schedule,
    row: Array,
    record: DailySummary,
    wanted: Array,
) -> tuple[Sampler, Array, DailySummary, _Ahead]:
    """Forecast from `row` on, for as long as reweighting by one new day at a time is enough."""
    params, target = sampler.cloud.params, sampler.target
    b = model.named(params)

    class Loop(NamedTuple):
        cloud: Cloud  # without the particles, which do not change
        stop: Array
        ahead: _Ahead
        row: Array
        record: DailySummary
        going: Array

    def one_day(loop: Loop) -> Loop:
        cloud, (date, state, loss) = loop.cloud, loop.ahead
        weights, top = _weights(cloud, loop.ahead)
        outputs = model.outputs(b, state)[: 1 + model.has_es]
        today = summarise_day(outputs, weights, schedule.level)
        record = jax.tree.map(
            lambda x, new: lax.dynamic_update_index_in_dim(x, new, loop.row, 0), loop.record, today
        )
        even = (weights**2).sum(axis=1).max() * weights.shape[1] <= 1 / RENEW_BELOW
        stands = loop.going & (even | (loop.row == row) | (loop.stop < date))
        due = date == schedule.dates[loop.row]
        later = loop.row + (stands & due)
        going = stands & (~due | ((later < schedule.count) & schedule.continues[later]))

        day = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, date, keepdims=False), days)
        loss, state = loss + model.day_loss(b, state, day, target.alpha), model.step(b, state, day)
        valid = (model.var(b, state) > target.floor) & (loss < jnp.inf)
        ahead = _Ahead(date + 1, state, jnp.where(valid, loss, jnp.inf))
        new = evaluated(model, params, ahead.state, ahead.loss, target._replace(stop=ahead.date))
        gain = new.log_density - cloud.evaluation.log_density
        log_weights = jnp.where(jnp.isfinite(gain), cloud.log_weights - top + gain, -jnp.inf)
        trains = going & due & (schedule.stops[later] == ahead.date)
        cloud, stop = select(trains, (Cloud(None, log_weights, new), ahead.date), loop[:2])
        return Loop(cloud, stop, select(going, ahead, loop.ahead), later, record, going)

    def some_days(loop: Loop) -> Loop:
        """A GPU waits for the host at each turn of a loop of unknown length, so its are long."""
        result: Loop = lax.scan(lambda x, _: (one_day(x), None), loop, length=DAYS_A_TURN)[0]
        return result

    ahead = _Ahead(target.stop, *sampler.cloud.evaluation[:2])
    first = Loop(sampler.cloud._replace(params=None), target.stop, ahead, row, record, wanted)
    last = lax.while_loop(
        lambda x: x.going, some_days if current().plan.batched else one_day, first
    )
    cloud, target = last.cloud._replace(params=params), target._replace(stop=last.stop)
    return sampler._replace(cloud=cloud, target=target), last.row, last.record, last.ahead
