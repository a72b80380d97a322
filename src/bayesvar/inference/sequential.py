"""Tempered SMC as an estimation method, with the checks that say whether to trust it."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from bayesvar.inference import tracking
from bayesvar.inference.draws import Begun, DailyDraws, Draws
from bayesvar.inference.problem import Problem, Windows
from bayesvar.inference.summary import RHAT_LIMIT, spread


class Sequential:
    def fit(self, problem: Problem) -> Draws:
        days = len(problem.returns)
        tracker, tomorrow = tracking.begin(problem, Windows.expanding(days, days))
        return _checked(problem, tracker, tomorrow, tracker.first_rhat)

    def update(self, problem: Problem, earlier: Problem, draws: Draws) -> Draws:
        tracker, seen = draws.memory, len(earlier.returns)
        # The last exogenous value was chosen before the next day's date was known.
        if np.any(problem.sample.exog[seen - 1] != earlier.sample.exog[-1]):
            tracker = tracking.without_states(tracker)
        windows = Windows.expanding(seen + 1, len(problem.returns))
        tracker, daily = deque(tracking.advance(problem, tracker, windows), maxlen=1).pop()
        return _checked(problem, tracker, DailyDraws(*(x[:, -1:].copy() for x in daily)))

    def roll(self, problem: Problem, windows: Windows, begun: Begun = None) -> Iterator[DailyDraws]:
        tracker, daily = tracking.begin(problem, windows.take(slice(1)))
        if begun is not None:
            begun(tracker.equal_draws())
        yield daily
        for _, daily in tracking.advance(problem, tracker, windows.take(slice(1, None))):
            yield daily


def _checked(
    problem: Problem,
    tracker: tracking.Tracker,
    tomorrow: DailyDraws,
    rhat: np.ndarray | None = None,
) -> Draws:
    params = tracker.equal_draws()
    _, populations, particles = params.shape
    rhat = spread(params).rhat if rhat is None else rhat
    starts, steps, moves = np.sum([p.effort for p in tracker.populations], axis=0).tolist()
    more = f"Try more particles (draws={4 * particles})"
    if problem.model.is_working and not problem.settings.calibrate:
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
        "power": tracker.power,
        "chains": populations,
        "draws": particles,
        "restarts": starts - populations,
        "mergers": tracker.mergers,
        "tempering_steps": steps,
        "evaluations": moves * particles,
    }
    return Draws(params, tomorrow, diagnostics, problems, memory=tracker)
