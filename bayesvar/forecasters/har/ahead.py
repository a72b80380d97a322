"""`har` beyond the next day: its averages run on, fed by resampled days."""

from functools import cache

import numpy as np

from bayesvar.engine.horizon import simulate_each_day, var_and_es
from bayesvar.errors import InputError
from bayesvar.forecasters.har.standardised import History
from bayesvar.forecasters.horizon import check_reached, current_compounding
from bayesvar.inference.learnt_prior import usual_level
from bayesvar.models.base import Array
from bayesvar.models.har import HAR
from bayesvar.models.har_signals import Memory

# At least so many paths, and so many of them beyond the quantile, for an error near 2%.
MIN_PATHS, MIN_TAIL, MAX_PATHS = 20_000, 200, 200_000
# Student-t(4) days join the series' own, so that a short history has a tail.
BORROWED_DAYS = 250
# In scales. One bad tick in a short history would otherwise be drawn on many paths.
MAX_SHOCK = 20.0


def simulate_ahead(
    history: History, params: np.ndarray, horizon: int, alpha: float
) -> tuple[float, float]:
    """VaR and ES of the return over the next days, which are given no mean.

    A simulated day takes an earlier day's return and size together, each over that day's spread.
    Seasons are left in them, and so come at their usual rate.
    """
    paths = int(np.clip(MIN_TAIL / alpha, MIN_PATHS, MAX_PATHS))
    if alpha * paths < 10:
        raise InputError(
            f"Too few simulated paths reach alpha={alpha:g}. With a horizon use alpha of at "
            f"least {10 / paths:g}."
        )
    moves, sizes = _shocks(history, params)
    state = _last(history), history.reading.leverage[-1]
    total, compounding = np.zeros(paths), current_compounding()
    for day in range(horizon):
        drawn = np.random.default_rng(day).integers(len(moves), size=paths)
        state, returns = _simulated_day(params, state, (moves[drawn], sizes[drawn]))
        total = compounding.joined(total, returns) if compounding.rate else total + returns
    var, es = var_and_es(np.asarray(total, float)[None], alpha)
    return var[0], es[0]


def simulate_later(
    training: History, later: History, params: np.ndarray, horizon: int, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same from the end of the `training` days, and after each further day of `later`."""
    check_reached(alpha)
    days, reading = slice(len(training.sample.returns) - 1, None), later.reading
    states = Memory(*(tuple(x[:, days]) for x in reading.memory)), reading.leverage[days]
    shocks, rule = _shocks(training, params), current_compounding()
    return simulate_each_day(_simulated_day, params, states, shocks, horizon, alpha, rule)


def _simulated_day(
    params: Array, state: tuple[Memory, Array], shock: tuple[Array, Array]
) -> tuple[tuple[Memory, Array], Array]:
    (memory, leverage), (move, size) = state, shock
    spread = _spread(memory, params, leverage)
    return (memory.after(spread * move, spread * size), leverage), spread * move


def next_var(
    history: History, params: np.ndarray, draws: np.ndarray, var: float, gains: np.ndarray
) -> np.ndarray:
    """VaR as (gain, draw), after a day with this VaR and no range that ends a steady run."""
    steady = Memory(np.ones((3, 1)), np.zeros((3, 1)), _last(history).shares)
    steady = steady._replace(sizes=steady.sizes * var / np.exp(params[0]) / _spread(steady, params))
    scale, fast, slow, trend, momentum, drift = steady.after(gains, np.abs(gains)).signals()
    zero, habit = np.zeros(len(gains)), trend * history.reading.leverage[-1]
    signals = np.column_stack([zero + 1, fast, slow, trend, momentum, drift, zero, zero, habit])
    return np.asarray(scale[:, None] * np.exp(signals @ draws))


def _last(history: History) -> Memory:
    return Memory(*(averages[:, -1:] for averages in history.reading.memory))


def _spread(memory: Memory, params: Array, leverage: Array = 0.0) -> Array:
    """The size of the next return either way. `trend` and `drift` tilt it one way, and stay out."""
    b = HAR.named(params)
    scale, fast, slow, trend, momentum, _ = memory.signals()
    tilt = b.fast * fast + b.slow * slow + b.momentum * momentum + b.habit * leverage * trend
    return scale * tilt.__array_namespace__().exp(tilt)


def _shocks(history: History, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The returns and sizes to draw from."""
    spread = _spread(history.reading.memory, params, history.reading.leverage)[:-1]
    moves = np.clip(history.sample.returns[1:] / spread, -MAX_SHOCK, MAX_SHOCK)
    borrowed = _student_days()
    sizes = np.append(history.reading.sizes[1:] / spread, np.abs(borrowed))
    return np.append(moves - moves.mean(), borrowed), sizes


@cache
def _student_days() -> np.ndarray:
    places = np.arange(0.5, BORROWED_DAYS / 2) / BORROWED_DAYS
    half = np.exp([usual_level(place) for place in places])
    return np.append(-half, half)
