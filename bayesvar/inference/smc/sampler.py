"""The method `smc`: importance sampling where that passes its checks, and tempering elsewhere."""

from collections.abc import AsyncIterator
from dataclasses import replace

import numpy as np

from bayesvar.engine.batch import gather, in_step
from bayesvar.inference.method import Chunk, Draws, Method
from bayesvar.inference.problem import Problem, Windows
from bayesvar.inference.smc.importance import driver as importance
from bayesvar.inference.smc.importance.driver import CALL_DAYS, Step
from bayesvar.inference.smc.populations import effective_draws
from bayesvar.inference.smc.repeats import runs_needed, with_seed
from bayesvar.inference.smc.state import SMCState, is_sharp, recalibration_day
from bayesvar.inference.smc.tempered import driver as tempered
from bayesvar.inference.summary import RHAT_LIMIT, DailyDraws, DailySummary, spread, summarise

GATHERED_DAYS = 128  # whose draws `roll` hands over together


class SMC(Method):
    async def fit(self, problem: Problem) -> Draws:
        days = len(problem.returns)
        window = Windows.expanding(days, days)
        state, tomorrow = await init(problem, window)
        others = [with_seed(problem, run) for run in range(1, runs_needed(problem, tomorrow))]
        more = await gather(_forecast_alone(other, window) for other in others)
        await in_step()
        tomorrow = DailyDraws(*map(np.concatenate, zip(tomorrow, *more, strict=True)))
        return _checked(problem, state, tomorrow, state.first_rhat)

    async def update(self, problem: Problem, earlier: Problem, draws: Draws) -> Draws:
        state, seen = draws.memory, len(earlier.returns)
        # The last exogenous value was chosen before the next day's date was known.
        if np.any(problem.sample.exog[seen - 1] != earlier.sample.exog[-1]):
            stale = (p._replace(evaluation=p.evaluation.outdated()) for p in state.populations)
            state = replace(state, populations=tuple(stale))
        windows = Windows.expanding(seen, len(problem.returns))
        async for step in _steps(problem, state, windows):
            state, daily = step.state, step.draws
        return _checked(problem, state, DailyDraws(*(x[:, -1:].copy() for x in daily)))

    async def roll(self, problem: Problem, windows: Windows) -> AsyncIterator[Chunk[DailyDraws]]:
        state, draws = await init(problem, windows)
        yield Chunk(draws, state.equal_draws())
        waiting: list[DailyDraws] = []
        async for step in _steps(problem, state, windows, call_days=1):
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
        async for step in _steps(problem, state, windows, level):
            yield Chunk(step.summary or summarise(step.draws, level))


async def init(problem: Problem, windows: Windows) -> tuple[SMCState, DailyDraws]:
    """Fit the first of some windows, from the prior."""
    window = windows.take(slice(1))
    if _is_smooth(problem) and (step := await importance.fit(problem, window)):
        assert step.state is not None
        return step.state, step.draws
    return await tempered.init(problem, window)


async def _forecast_alone(problem: Problem, window: Windows) -> DailyDraws:
    """The draws that `init` gives, without the state."""
    if _is_smooth(problem) and (step := await importance.fit(problem, window, keep_state=False)):
        return step.draws
    return (await tempered.init(problem, window))[1]


def _is_smooth(problem: Problem) -> bool:
    hints = problem.model.hints
    return hints.smooth and hints.unimodal and hints.regions is None and not is_sharp(problem)


async def _steps(
    problem: Problem,
    state: SMCState | None,
    windows: Windows,
    level: float = 0.9,
    call_days: int = CALL_DAYS,
) -> AsyncIterator[Step]:
    """Forecast the windows after the first, which `state` fits.

    Where importance sampling fails, tempering starts from the prior and keeps the problem until
    its calibration runs out. Earlier days stand, so no forecast depends on a later one.
    `level` is the probability of the intervals, and a step covers at most `call_days` windows.
    """
    smooth, row, total = _is_smooth(problem), 1, len(windows.dates)
    while row < total:
        if state is not None and state.is_tempered:
            due = recalibration_day(problem, *state.calibrated_on) if smooth else np.inf
            later = windows.take(slice(row, int(np.searchsorted(windows.stops, due))))
            async for after, draws in tempered.extend(problem, state, later):
                yield Step(after, draws)
            state, row = None, row + len(later.dates)
            continue
        if smooth:
            known = int(state is not None)
            chunk = windows.take(slice(row - known, row + call_days))
            step = await importance.follow(problem, state, chunk, level)
            state, row = step.state, row + step.days
            if step.days:
                yield step
        if state is None:
            state, draws = await tempered.init(problem, windows.take(slice(row, row + 1)))
            row += 1
            yield Step(state, draws)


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
        **({} if state.is_tempered else {"pareto_k": state.pareto_k}),
        "power": state.power,
        "chains": populations,
        "draws": particles,
        "restarts": starts - populations,
        "mergers": state.mergers,
        "tempering_steps": steps,
        "evaluations": sweeps * particles,
    }
    return Draws(params, tomorrow, diagnostics, problems, memory=state)
