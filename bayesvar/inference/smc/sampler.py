"""The method `smc`: importance sampling where that passes its checks, and tempering elsewhere."""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from bayesvar.engine.batch import gather
from bayesvar.engine.devices import current
from bayesvar.inference.calibration import reference_power
from bayesvar.inference.method import Chunk, Draws, Method
from bayesvar.inference.problem import Problem, Windows
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc import fallback
from bayesvar.inference.smc.importance import Cloud, Sampler
from bayesvar.inference.smc.online import Run, Schedule, assimilate
from bayesvar.inference.smc.populations import effective_draws
from bayesvar.inference.smc.repeats import runs_needed, with_seed
from bayesvar.inference.smc.state import (
    SMCState,
    empty_state,
    is_sharp,
    recalibration_day,
    scale_of,
)
from bayesvar.inference.smc.tempering import Effort
from bayesvar.inference.summary import RHAT_LIMIT, DailyDraws, DailySummary, spread, summarise

CALL_DAYS = 1024  # forecast in one compiled call
GATHERED_DAYS = 128  # whose draws `roll` hands over together


class Step(NamedTuple):
    """The state after some days, and their forecasts. With a `summary`, `draws` has the last."""

    state: SMCState | None  # None if the sampler must start again
    draws: DailyDraws
    summary: DailySummary | None = None

    @property
    def days(self) -> int:
        return len(self.summary.converged) if self.summary else self.draws.healthy.shape[1]


class SMC(Method):
    async def fit(self, problem: Problem) -> Draws:
        days = len(problem.returns)
        window = Windows.expanding(days, days)
        state, tomorrow = await init(problem, window)
        others = [with_seed(problem, run) for run in range(1, runs_needed(problem, tomorrow))]
        more = await gather(_forecast_alone(other, window) for other in others)
        tomorrow = DailyDraws(*map(np.concatenate, zip(tomorrow, *more, strict=True)))
        return _checked(problem, state, tomorrow, state.first_rhat)

    async def update(self, problem: Problem, earlier: Problem, draws: Draws) -> Draws:
        state, seen = draws.memory, len(earlier.returns)
        # The last exogenous value was chosen before the next day's date was known.
        if np.any(problem.sample.exog[seen - 1] != earlier.sample.exog[-1]):
            state = _out_of_date(state)
        windows = Windows.expanding(seen, len(problem.returns))
        async for step in _steps(problem, state, windows, 1):
            state, daily = step.state, step.draws
        return _checked(problem, state, DailyDraws(*(x[:, -1:].copy() for x in daily)))

    async def roll(self, problem: Problem, windows: Windows) -> AsyncIterator[Chunk[DailyDraws]]:
        state, draws = await init(problem, windows)
        yield Chunk(draws, state.equal_draws())
        waiting: list[DailyDraws] = []
        async for step in _steps(problem, state, windows, 1, call_days=1):
            waiting.append(step.draws)
            if step.days > 1 or len(waiting) == GATHERED_DAYS:
                yield Chunk(_joined(waiting))
                waiting = []
        if waiting:
            yield Chunk(_joined(waiting))

    async def roll_summaries(
        self, problem: Problem, windows: Windows, level: float
    ) -> AsyncIterator[Chunk[DailySummary]]:
        state, draws = await init(problem, windows)
        yield Chunk(summarise(draws, level), state.equal_draws())
        async for step in _steps(problem, state, windows, 1, level):
            yield Chunk(step.summary or summarise(step.draws, level))


async def init(problem: Problem, windows: Windows) -> tuple[SMCState, DailyDraws]:
    """Fit the first of some windows, from the prior."""
    (step,) = [step async for step in _steps(problem, None, windows.take(slice(1)), 0)]
    assert step.state is not None
    return step.state, step.draws


async def _forecast_alone(problem: Problem, window: Windows) -> DailyDraws:
    """The draws that `init` gives. The particles, most of a run's bytes, stay on the device."""
    if _is_smooth(problem):
        step = await _by_importance(problem, None, window, 0.9, keep_state=False)
        if step.days:
            return step.draws
    return (await fallback.init(problem, window))[1]


def _is_smooth(problem: Problem) -> bool:
    hints = problem.model.hints
    return hints.smooth and hints.unimodal and hints.regions is None and not is_sharp(problem)


async def _steps(
    problem: Problem,
    state: SMCState | None,
    windows: Windows,
    row: int,
    level: float = 0.9,
    call_days: int = CALL_DAYS,
) -> AsyncIterator[Step]:
    """Forecast the windows from `row` on, given any state that fits the window before.

    Where importance sampling fails, tempering starts from the prior and keeps the problem until
    its calibration runs out. Earlier days stand, so no forecast depends on a later one.
    """
    smooth, total = _is_smooth(problem), len(windows.dates)
    while row < total:
        if state is not None and np.isnan(state.pareto_k):
            due = recalibration_day(problem, *state.calibrated_on) if smooth else np.inf
            later = windows.take(slice(row, int(np.searchsorted(windows.stops, due))))
            async for after, draws in fallback.extend(problem, state, later):
                yield Step(after, draws)
            state, row = None, row + len(later.dates)
            continue
        if smooth:
            known = int(state is not None)
            chunk = windows.take(slice(row - known, row + call_days))
            step = await _by_importance(problem, state, chunk, level)
            state, row = step.state, row + step.days
            if step.days:
                yield step
        if state is None:
            state, draws = await fallback.init(problem, windows.take(slice(row, row + 1)))
            row += 1
            yield Step(state, draws)


async def _by_importance(
    problem: Problem,
    state: SMCState | None,
    windows: Windows,
    level: float,
    keep_state: bool = True,
) -> Step:
    """One call of `assimilate`. A given state fits the first window, which is not reported."""
    known, state = state is not None, state or empty_state(problem, windows)
    schedule, scale, calibrated_on = _schedule(problem, state, windows, level, known)
    arguments = problem.model, _sampler(state), problem.days, schedule
    run: Run = await assimilate.row(*arguments, without="" if keep_state else "sampler")
    summary = DailySummary(*(x[int(known) : run.done] for x in run.record))
    healthy = np.ones((len(state.populations), 1), bool)
    draws = DailyDraws(run.outputs[:, None], run.weights[:, None], healthy)
    if run.done < len(windows.dates) or not keep_state:
        return Step(None, draws, summary)
    state = replace(_after(state, run), scale=scale, calibrated_on=calibrated_on)
    return Step(state, draws, summary)


def _sampler(state: SMCState) -> Sampler:
    populations = state.populations
    particles = [(p.params, p.log_weights, p.evaluation) for p in populations]
    cloud = Cloud(*jax.tree.map(lambda *parts: np.stack(parts, axis=-2), *particles))
    keys, (starts, rounds, _) = np.array([p.stream.key for p in populations]), populations[0].effort
    return Sampler(cloud, populations[0].target, keys, np.float32(state.pareto_k), rounds, starts)


def _schedule(
    problem: Problem, state: SMCState, windows: Windows, level: float, known: bool
) -> tuple[Schedule, float, tuple[int, int]]:
    """The schedule, and the scale and the window of its last calibration."""
    (starts, stops, dates), count = windows, len(windows.dates)
    scale, calibrated_on = state.scale, state.calibrated_on
    scales, calibrates = np.full(count, scale), np.arange(count) == (-1 if known else 0)
    while (row := np.searchsorted(stops, recalibration_day(problem, *calibrated_on))) < count:
        calibrated_on = int(starts[row]), int(stops[row])
        scales[row:] = scale = scale_of(problem, *calibrated_on, scale)
        calibrates[row] = True
    firsts = problem.firsts(starts, stops)
    same_start = (starts[1:] == starts[:-1]) & (firsts[1:] == firsts[:-1])
    next_day = (dates[1:] == dates[:-1] + 1) & (
        (stops[1:] == dates[1:]) | (stops[1:] == stops[:-1])
    )
    continues = np.append(False, same_start & next_day) & ~calibrates
    # One length compiles once, but a batch must not carry a long schedule for a fit or a new day.
    length = 2 if count <= 2 and current().plan.batched else CALL_DAYS + 1

    def padded(column: np.ndarray, dtype: type) -> np.ndarray:
        values: np.ndarray = np.zeros(length, dtype)
        values[:count] = column
        return values

    columns = [padded(x, np.int32) for x in windows] + [
        padded(x, np.float32) for x in (firsts, scales)
    ]
    columns += [padded(x, bool) for x in (calibrates, continues)]
    numbers = np.int32(count), np.float32(reference_power(problem.alpha)), np.float32(level)
    schedule = Schedule._make([*columns, *numbers])
    return schedule, scale, calibrated_on


def _after(state: SMCState, run: Run) -> SMCState:
    cloud, target, keys, pareto_k, rounds, starts = run.sampler
    leaves, structure = jax.tree.flatten(cloud.evaluation)
    populations = tuple(
        population._replace(
            stream=RngCounter(keys[i]),
            target=target,
            params=cloud.params[:, i],
            log_weights=cloud.log_weights[i],
            evaluation=jax.tree.unflatten(structure, [leaf[i] for leaf in leaves]),
            healthy=np.True_,
            effort=Effort(starts, rounds, rounds),
        )
        for i, population in enumerate(state.populations)
    )
    power, pareto_k = float(target.power), float(pareto_k)
    return replace(state, populations=populations, power=power, pareto_k=pareto_k)


def _out_of_date(state: SMCState) -> SMCState:
    """Make the next step run each recursion from its start, because an input was revised."""
    populations = tuple(
        p._replace(evaluation=p.evaluation._replace(loss=np.full_like(p.evaluation.loss, np.nan)))
        for p in state.populations
    )
    return replace(state, populations=populations)


def _joined(parts: list[DailyDraws]) -> DailyDraws:
    return DailyDraws(*(np.concatenate(x, axis=1) for x in zip(*parts, strict=True)))


def _checked(
    problem: Problem, state: SMCState, tomorrow: DailyDraws, rhat: np.ndarray | None = None
) -> Draws:
    params = state.equal_draws()
    _, populations, particles = params.shape
    rhat = spread(params).rhat if rhat is None else rhat
    starts, steps, sweeps = np.sum([p.effort for p in state.populations], axis=0).tolist()
    more = f"Try more particles (draws={4 * particles})"
    if is_sharp(problem):
        more += ", or calibrate=True, whose posterior is smoother"
    problems = []
    if np.isnan(params).any():
        problems.append(
            "No coefficients were found that give a valid VaR on every day. Check the returns "
            "for a slipped decimal point, or try a simpler model."
        )
    elif not rhat.max() <= RHAT_LIMIT:
        worst = problem.model.names[int(rhat.argmax())]
        problems.append(
            f"The independent populations disagree on {worst}: R-hat is {rhat.max():.3f}, "
            f"above {RHAT_LIMIT}, so a mode may have been missed. {more}."
        )
    elif not tomorrow.healthy.all():
        problems.append(f"The populations did not settle on one posterior. {more}.")
    diagnostics = {
        "rhat": float(rhat.max()),
        "ess": effective_draws(state.populations),
        **({} if np.isnan(state.pareto_k) else {"pareto_k": state.pareto_k}),
        "power": state.power,
        "chains": populations,
        "draws": particles,
        "restarts": starts - populations,
        "mergers": state.mergers,
        "tempering_steps": steps,
        "evaluations": sweeps * particles,
    }
    return Draws(params, tomorrow, diagnostics, problems, memory=state)
