"""The two programs of importance sampling: one renews the particles, and one runs through days.

A new day reweights the particles, as in iterated batch importance sampling (IBIS; Chopin, 2002),
until the weights have grown uneven or the calibration is due. Fits, updates and backtests all call
these, and so give the same numbers however the days are cut. A fit compiles only the first.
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
from bayesvar.inference.smc.importance.renewal import (
    RENEW_BELOW,
    ImportanceState,
    Particles,
    needs_renewal,
    renew,
)
from bayesvar.inference.summary import DailySummary, summarise_day
from bayesvar.models.base import Array, Day, Model, State

DAYS_A_TURN = 16  # of the loop over days, under the GPU plan


class WindowSchedule(NamedTuple):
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
    begin: Array  # the row to go on from
    renewed: Array  # whether the particles have just been renewed for that row


class Renewed(NamedTuple):
    """New particles, and their forecast for the day after their window."""

    state: ImportanceState
    passed: Array
    outputs: Array  # (population, output, particle)
    weights: Array


class Progress(NamedTuple):
    """How far a schedule has been followed, and the forecast for the last date reached."""

    state: ImportanceState
    done: Array  # the first row that has no forecast
    record: DailySummary
    outputs: Array  # (population, output, particle)
    weights: Array


class _Ahead(NamedTuple):
    """The recursion on a date. Between refits that lies beyond the particles' training days."""

    date: Array
    state: State
    loss: Array

    @classmethod
    def after_window(cls, state: ImportanceState) -> "_Ahead":
        evaluation = state.particles.evaluation
        return cls(state.target.stop, evaluation.state, evaluation.loss)


class _Run(NamedTuple):
    """What `assimilate` carries from one window to the next."""

    state: ImportanceState
    row: Array
    record: DailySummary
    ahead: _Ahead
    ready: Array  # whether the particles are fit to forecast with


@program
def renewed(
    model: Model, state: ImportanceState, days: Day, calibrate: Array, reference: Array
) -> Renewed:
    """`renew` as a program."""
    state, passed = renew(model, state, days, calibrate, reference)
    return Renewed(state, passed, *_forecast(model, state.particles, _Ahead.after_window(state)))


@program
def assimilate(
    model: Model, state: ImportanceState, days: Day, schedule: WindowSchedule
) -> Progress:
    """Visit each window of the schedule in turn, and summarise its forecast.

    Under the CPU plan it stops at a window that needs a renewal, which is left to `renewed`. A GPU
    would have to send its particles to the host for that, so it renews them here, and stops only
    if that fails.
    """

    def to_next_renewal(run: _Run) -> _Run:
        target = run.state.target._replace(
            start=schedule.starts[run.row],
            stop=schedule.stops[run.row],
            first=schedule.firsts[run.row],
            scale=schedule.scales[run.row],
        )
        state, calibrate = _carried_to(model, run.state, days, target), schedule.calibrates[run.row]
        if current().plan.batched:
            state, ready = renew(model, state, days, calibrate, schedule.reference)
        else:
            fresh = schedule.renewed & (run.row == schedule.begin)
            ready = fresh | ~needs_renewal(model, state, calibrate)
        return _run_days(model, run._replace(state=state, ready=ready), days, schedule)

    rows = len(schedule.dates) + 1  # a finished row of a batch goes on writing to the last
    blank = DailySummary(jnp.zeros((rows, 1 + model.has_es, 3), np.float32), jnp.zeros(rows, bool))
    first = _Run(state, schedule.begin, blank, _Ahead.after_window(state), jnp.bool(True))
    last = lax.while_loop(lambda x: x.ready & (x.row < schedule.count), to_next_renewal, first)
    forecast = _forecast(model, last.state.particles, last.ahead)
    return Progress(last.state, last.row, last.record, *forecast)


def _carried_to(model: Model, state: ImportanceState, days: Day, new: Target) -> ImportanceState:
    """The same particles weighted for another target."""

    def reweighted(particles: Particles) -> Particles:
        known = (state.target, particles.evaluation)
        return particles.weighted_for(evaluate(model, particles.params, days, new, known))

    moved = jnp.stack([a != b for a, b in zip(state.target, new, strict=True)]).any()
    particles = when(moved | state.particles.evaluation.is_outdated, reweighted, state.particles)
    return state._replace(particles=particles, target=new)


def _forecast(model: Model, particles: Particles, ahead: _Ahead) -> tuple[Array, Array]:
    outputs = model.outputs(model.named(particles.params), ahead.state).swapaxes(0, 1)
    return outputs, _weights(particles, ahead)[0]


def _weights(particles: Particles, ahead: _Ahead) -> tuple[Array, Array]:
    """Each population's weights, none for a path that has failed, and its largest log weight."""
    log_weights = jnp.where(ahead.loss < jnp.inf, particles.log_weights, -jnp.inf)
    top = log_weights.max(axis=1, keepdims=True)
    weights = jnp.exp(log_weights - top)
    return weights * (1 / weights.sum(axis=1, keepdims=True)), top


def _run_days(model: Model, run: _Run, days: Day, schedule: WindowSchedule) -> _Run:
    """Forecast from the run's row on, for as long as reweighting by each new day is enough."""
    params, target = run.state.particles.params, run.state.target
    b = model.named(params)

    class Loop(NamedTuple):
        particles: Particles  # without the particles, which do not change
        stop: Array
        ahead: _Ahead
        row: Array
        record: DailySummary
        going: Array

    def one_day(loop: Loop) -> Loop:
        particles, (date, state, loss) = loop.particles, loop.ahead
        weights, top = _weights(particles, loop.ahead)
        outputs = model.outputs(b, state)[: 1 + model.has_es]
        today = summarise_day(outputs, weights, schedule.level)
        record = jax.tree.map(
            lambda x, new: lax.dynamic_update_index_in_dim(x, new, loop.row, 0), loop.record, today
        )
        even = (weights**2).sum(axis=1).max() * weights.shape[1] <= 1 / RENEW_BELOW
        stands = loop.going & (even | (loop.row == run.row) | (loop.stop < date))
        due = date == schedule.dates[loop.row]
        later = loop.row + (stands & due)
        going = stands & (~due | ((later < schedule.count) & schedule.continues[later]))

        day = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, date, keepdims=False), days)
        loss, state = loss + model.day_loss(b, state, day, target.alpha), model.step(b, state, day)
        valid = (model.var(b, state) > target.floor) & (loss < jnp.inf)
        ahead = _Ahead(date + 1, state, jnp.where(valid, loss, jnp.inf))
        new = evaluated(model, params, ahead.state, ahead.loss, target._replace(stop=ahead.date))
        gain = new.log_density - particles.evaluation.log_density
        log_weights = jnp.where(jnp.isfinite(gain), particles.log_weights - top + gain, -jnp.inf)
        trains = going & due & (schedule.stops[later] == ahead.date)
        trained = Particles(None, log_weights, new), ahead.date
        particles, stop = select(trains, trained, (loop.particles, loop.stop))
        return Loop(particles, stop, select(going, ahead, loop.ahead), later, record, going)

    def some_days(loop: Loop) -> Loop:
        """A GPU waits for the host at each turn of a loop of unknown length, so its are long."""
        result: Loop = lax.scan(lambda x, _: (one_day(x), None), loop, length=DAYS_A_TURN)[0]
        return result

    weighted, ahead = run.state.particles._replace(params=None), _Ahead.after_window(run.state)
    first = Loop(weighted, target.stop, ahead, run.row, run.record, run.ready)
    turn = some_days if current().plan.batched else one_day
    last = lax.while_loop(lambda loop: loop.going, turn, first)
    particles, target = last.particles._replace(params=params), target._replace(stop=last.stop)
    state = run.state._replace(particles=particles, target=target)
    return _Run(state, last.row, last.record, last.ahead, run.ready)
