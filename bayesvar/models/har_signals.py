"""What `har` reads from a series' past: a scale, and signals without units that tilt it.

Every value is known at the close of its day. The constants were chosen on days before 2015, where
the loss is flat around them.
"""

from typing import Any, NamedTuple

import numpy as np

# The first days seed the averages, with the weight of a few days. No fit has fewer.
SEED_DAYS, SEED_WEIGHT = 50, 3
# Of the day's size over about a week, a month and two years, and of its direction likewise.
SIZE_DECAYS, TREND_DECAYS = (0.7, 0.94, 0.998), (0.8, 0.97, 0.998)
# The shares of those three sizes in the scale. A range is precise, so its last week says more.
SHARES_WITH_RANGES, SHARES_FROM_CLOSES = (0.24, 0.59, 0.17), (0.07, 0.69, 0.24)
# Caps, in scales, so that one bad tick or one jump cannot rule the months after it.
MAX_SIZE, MAX_RANGE, MAX_MOVE, MAX_SURPRISE = 8.0, 3.6, 5.0, 4.0
# The two years' size over the month's, so that VaR follows a currency into a peg.
MAX_OLD_SIZE = 3.0
# A move counts as a jump from this many scales, and is capped at that many more.
JUMP_FROM, MAX_JUMP = 2.5, 6.0
# The usual size of the month's trend, and the usual excess of a move over two scales.
USUAL_MOMENTUM, USUAL_EXCESS = 0.13, 0.09
# How fast a series' own habits are forgotten: by the day, and for its calendar by the year.
HABIT_DECAY, SEASON_DECAY = 0.999, 0.8
QUARTER_IN_WEEKS, QUARTER_IN_TRADING_DAYS = 365.25 / 28, 62.9
# From this many days in a row without a move, the price is taken to be stale.
STALE_DAYS = 3


class Signals(NamedTuple):
    """Each is (day,). VaR is `scale` times the exponential of a weighted sum of the others."""

    scale: np.ndarray  # the expected size of the next return
    fast: np.ndarray  # how far the week's sizes exceed the month's
    slow: np.ndarray  # how far the two years' sizes do
    trend: np.ndarray  # the week's mean move
    momentum: np.ndarray  # the size of the month's mean move, up or down
    drift: np.ndarray  # the two years' mean move; long gains end in sharper losses
    tails: np.ndarray  # how heavy this series' tails have been
    season: np.ndarray  # the surprises at this point of earlier quarters, such as earnings
    habit: np.ndarray  # what trends, bursts, seasons and weekdays have meant in this series


class Memory(NamedTuple):
    """The averages that a day's size and move feed, from which later days can be simulated."""

    # Each is (time scale, day), as an array or a tuple of rows, in NumPy or in JAX.
    sizes: Any  # of absolute returns, or of ranges in their units
    trends: Any  # of returns over their scale
    shares: Any

    def signals(self) -> tuple[np.ndarray, ...]:
        """The first six of `Signals`."""
        (week, month, years), (trend, month_trend, drift) = self.sizes, self.trends
        years = month.__array_namespace__().minimum(years, MAX_OLD_SIZE * month)
        scale = self.shares[0] * week + self.shares[1] * month + self.shares[2] * years
        fast, slow = self.shares[0] * (week - month), self.shares[2] * (years - month)
        return scale, fast / scale, slow / scale, trend, abs(month_trend) - USUAL_MOMENTUM, drift

    def after(self, returns: np.ndarray, sizes: np.ndarray) -> "Memory":
        """One more day, with a column for each of these returns and their sizes."""
        scale, xp = self.signals()[0], returns.__array_namespace__()
        move = xp.clip(returns / scale, -MAX_MOVE, MAX_MOVE)
        size = xp.minimum(sizes, MAX_SIZE * scale)
        return Memory(
            tuple(size + d * (x - size) for d, x in zip(SIZE_DECAYS, self.sizes, strict=True)),
            tuple(move + d * (x - move) for d, x in zip(TREND_DECAYS, self.trends, strict=True)),
            self.shares,
        )


class Reading(NamedTuple):
    """All that is read from a series, by day."""

    signals: Signals
    memory: Memory
    sizes: np.ndarray
    leverage: np.ndarray  # the part of `habit` that goes with `trend`, for a trend of 1
    seed: float  # the scale before the first day


def _seed_of(returns: np.ndarray) -> float:
    """The mean size of the first days, less any wild one."""
    sizes = np.abs(returns[:SEED_DAYS])
    moved = sizes[sizes > 0] if sizes.any() else np.abs(returns[returns != 0][:1])
    if not len(moved):
        return 1.0
    return float(np.minimum(moved, MAX_SIZE * np.median(moved)).mean())


def read_signals(returns: np.ndarray, ranges: np.ndarray, dates: np.ndarray | None) -> Reading:
    """Read a position's returns, its true ranges in any unit (zero for none) and its day numbers.

    Stale days tell nothing, so the signals stand still through them.
    """
    count = np.arange(len(returns))
    still = count - np.maximum.accumulate(np.where((returns != 0) | (ranges > 0), count, -1))
    live = still < STALE_DAYS
    seed = _seed_of(returns)
    if live.all():
        return _read(returns, ranges, dates, seed)
    signals, memory, sizes, leverage, _ = _read(
        returns[live], ranges[live], None if dates is None else dates[live], seed
    )
    latest = np.cumsum(live) - 1
    return Reading(
        Signals(*(x[latest] for x in signals)),
        Memory(*(x[:, latest] for x in memory)),
        sizes[latest] * live,
        leverage[latest],
        seed,
    )


def _read(
    returns: np.ndarray, ranges: np.ndarray, dates: np.ndarray | None, seed: float
) -> Reading:
    sizes = _sizes(np.abs(returns), ranges, seed)
    averages = np.array([_mean(sizes, decay, seed, SEED_WEIGHT) for decay in SIZE_DECAYS])
    ranged = _mean(ranges > 0, 0.9)
    shares = np.outer(SHARES_WITH_RANGES, ranged) + np.outer(SHARES_FROM_CLOSES, 1 - ranged)
    expected = _before(Memory(averages, np.zeros_like(averages), shares).signals()[0], seed)
    moves = returns / expected
    capped = np.clip(moves, -MAX_MOVE, MAX_MOVE)
    memory = Memory(averages, np.array([(1 - d) * _sum(capped, d) for d in TREND_DECAYS]), shares)
    scale, fast, slow, trend, momentum, drift = memory.signals()

    excess = np.clip(np.abs(moves) - 2, 0, 4) / USUAL_EXCESS
    tails = np.log(0.1 + 0.9 * _mean(excess, HABIT_DECAY, 1.0, 600))
    surprises = _centred(np.minimum(sizes / expected, MAX_SURPRISE))
    jumps = _centred(np.clip(np.abs(moves) - JUMP_FROM, 0, MAX_JUMP))
    season = _by_trading_quarter(jumps)
    if dates is not None:
        season += _by_calendar_quarter(jumps + surprises / 2, dates)
    leverage = _own_slope(trend, surprises, usual=0.0, doubt=10)
    habit = (
        trend * leverage
        + fast * _own_slope(fast, surprises, usual=0.0, doubt=2.5)
        + season * _own_slope(season, surprises + jumps, usual=0.6, doubt=10)
        + (0 if dates is None else _by_weekday(surprises, dates))
    )
    signals = Signals(scale, fast, slow, trend, momentum, drift, tails, season, habit)
    return Reading(signals, memory, sizes, leverage, seed)


def _sizes(absolute: np.ndarray, ranges: np.ndarray, seed: float) -> np.ndarray:
    """Each day's range, in the units of absolute returns, or else its absolute return."""

    def rough(sizes: np.ndarray) -> np.ndarray:
        recent, old = (_mean(sizes, decay, seed, SEED_WEIGHT) for decay in (0.9, 0.99))
        return _before(0.7 * recent + 0.3 * old, seed)

    # A bad tick and its reversal come in a row, and the first must not lift the second's cap.
    usual = rough(np.minimum(absolute, MAX_SIZE * _before(rough(absolute), seed)))
    absolute, known = np.minimum(absolute / usual, MAX_SIZE), ranges > 0
    if not known.any():
        return usual * absolute
    ranges, given = ranges[known] / usual[known], absolute[known]
    typical = np.exp(_mean(np.log(ranges), 0.995))
    ranges = np.minimum(ranges, typical * np.maximum(MAX_RANGE, 2 * given))
    ratio = (_sum(given, 0.995) + 5) / (_sum(ranges, 0.995) + 6 * typical)
    absolute[known] = np.minimum(ranges * ratio, MAX_SIZE)
    return usual * absolute


def _own_slope(signal: np.ndarray, surprises: np.ndarray, usual: float, doubt: float) -> np.ndarray:
    """The next surprise's slope on the signal, beyond the usual one: a running ridge regression."""
    earlier = _before(signal, 0.0)
    products = _sum(earlier * (surprises - usual * earlier), HABIT_DECAY)
    return products / (_sum(earlier**2, HABIT_DECAY) + doubt)


def _by_weekday(surprises: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """The mean surprise after this weekday, shrunk as far as the weekdays differ by chance."""
    weekday = dates % 7
    after = _before(weekday, -1) == np.arange(7)[:, None]
    totals, counts = _sum(after * surprises, HABIT_DECAY), _sum(after, HABIT_DECAY)
    noise = _mean(surprises**2, 0.998) + 1e-9
    explained = (totals**2 / (counts + 1e-9)).sum(axis=0) - (counts > 1).sum(axis=0) * noise
    spread = np.maximum(explained / (counts.sum(axis=0) + 50), 0) + 1e-4
    today = weekday, np.arange(len(dates))
    return totals[today] / (counts[today] + noise / spread)


def _by_calendar_quarter(surprises: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """The mean surprise on the next day's weekday, a whole number of quarters ago."""
    place = dates - dates[0]
    following = np.zeros((place[-1] + 1, 2))
    following[place[:-1]] = np.column_stack([surprises[1:], np.ones(len(place) - 1)])
    sums = np.zeros_like(following)
    for quarter in range(1, 25):
        weeks, part = divmod(quarter * QUARTER_IN_WEEKS, 1)
        for lag, share in ((7 * int(weeks), 1 - part), (7 * int(weeks) + 7, part)):
            sums[lag:] += share * SEASON_DECAY ** (quarter / 4) * following[:-lag]
    return sums[place, 0] / (sums[place, 1] + 4)


def _by_trading_quarter(jumps: np.ndarray) -> np.ndarray:
    """The jumps within two days of the next day, a whole number of quarters ago."""
    weekly, total = np.convolve(jumps, np.ones(5))[: len(jumps)], np.zeros(len(jumps))
    for quarter in range(1, 17):
        lag = round(quarter * QUARTER_IN_TRADING_DAYS) - 3
        total[lag:] += SEASON_DECAY ** (quarter / 4) * weekly[:-lag]
    return total / 25


def _sum(values: np.ndarray, decay: float) -> np.ndarray:
    """The running sum along the last axis, in which each earlier day counts `decay` times less."""
    # By doubling. scipy.signal.lfilter is no faster here, and takes a second to import.
    total, lag = np.array(values, float), 1
    while lag < total.shape[-1] and decay**lag > 1e-18:
        total[..., lag:] += decay**lag * total[..., :-lag]
        lag *= 2
    return total


def _mean(values: np.ndarray, decay: float, seed: float = 0.0, weight: float = 0.0) -> np.ndarray:
    """The running mean by those weights, begun with `weight` days at `seed`."""
    left = np.exp(np.maximum(np.log(decay) * np.arange(1, len(values) + 1), -50))
    return (_sum(values, decay) + weight * seed * left) / ((1 - left) / (1 - decay) + weight * left)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - _mean(values, 0.998)


def _before(values: np.ndarray, first: float) -> np.ndarray:
    return np.append(first, values[:-1])
