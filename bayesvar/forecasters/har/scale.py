"""The size to expect of a series' next return, from averages over three time scales.

A day's *size* is its true range in the units of absolute returns, or else its absolute return. Its
*move* is its return over the size that was expected. The constants here and in the neighbouring
files were chosen on days before 2015, where the loss is flat around them.
"""

from typing import NamedTuple

import jax.numpy as jnp

from bayesvar.models.base import Array

# The first days seed the averages, with the weight of a few days. No fit has fewer.
SEED_DAYS, SEED_WEIGHT = 50, 3.0
# Of the day's size over about a week, a month and two years, and of its move likewise.
SIZE_DECAYS, TREND_DECAYS = (0.7, 0.94, 0.998), (0.8, 0.97, 0.998)
# The shares of those three sizes in the scale. A range is precise, so its last week says more.
SHARES_WITH_RANGES, SHARES_FROM_CLOSES = (0.24, 0.59, 0.17), (0.07, 0.69, 0.24)
# Caps, in scales, so that one bad tick or one jump cannot rule the months after it.
MAX_SIZE, MAX_RANGE, MAX_MOVE, MAX_SURPRISE = 8.0, 3.6, 5.0, 4.0
# The two years' size over the month's, so that VaR follows a currency into a peg.
MAX_OLD_SIZE = 3.0
USUAL_MOMENTUM = 0.13  # the size of the month's mean move
RANGE_DECAY, CENTRE_DECAY = 0.995, 0.998


class Mean(NamedTuple):
    """A running mean, in which each earlier day counts `decay` times less."""

    value: Array = 0.0
    weight: Array = 0.0

    def after(self, x: Array, decay: float) -> "Mean":
        weight = decay * self.weight + 1
        return Mean(self.value + (x - self.value) / weight, weight)


class Bar(NamedTuple):
    """A day's return, and its high and low as distances from the last close.

    Those two are in any unit, and both zero for none.
    """

    ret: Array
    high: Array
    low: Array

    @property
    def true_range(self) -> Array:
        return jnp.maximum(self.high, 0) - jnp.minimum(self.low, 0)


class _Rough(NamedTuple):
    """A quick likeness of the scale, against which a day's size is capped."""

    recent: Mean
    old: Mean

    @property
    def value(self) -> Array:
        return 0.7 * self.recent.value + 0.3 * self.old.value

    def after(self, x: Array) -> "_Rough":
        return _Rough(self.recent.after(x, 0.9), self.old.after(x, 0.99))


class Sizing(NamedTuple):
    """What turns a day's return and range into its size."""

    raw: _Rough
    earlier_raw: Array  # the day before's: a bad tick must not lift the cap on its own reversal
    capped: _Rough
    log_range: Mean
    returns: Array  # running sums over the days with a range, whose ratio converts one
    ranges: Array

    def after(self, ret: Array, true_range: Array) -> tuple["Sizing", Array]:
        """The next state and the day's size. The range is in any unit, and zero for none."""
        absolute, usual, known = jnp.abs(ret), self.capped.value, true_range > 0
        size = jnp.minimum(absolute / usual, MAX_SIZE)
        width = jnp.where(known, true_range / usual, 1)
        log_range = self.log_range.after(jnp.log(width), RANGE_DECAY)
        typical = jnp.exp(log_range.value)
        width = jnp.minimum(width, typical * jnp.maximum(MAX_RANGE, 2 * size))
        returns, ranges = RANGE_DECAY * self.returns + size, RANGE_DECAY * self.ranges + width
        converted = jnp.minimum(width * (returns + 5) / (ranges + 6 * typical), MAX_SIZE)
        state = Sizing(
            self.raw.after(absolute),
            self.raw.value,
            self.capped.after(jnp.minimum(absolute, MAX_SIZE * self.earlier_raw)),
            Mean(
                *(jnp.where(known, *pair) for pair in zip(log_range, self.log_range, strict=True))
            ),
            jnp.where(known, returns, self.returns),
            jnp.where(known, ranges, self.ranges),
        )
        return state, usual * jnp.where(known, converted, size)


class Averages(NamedTuple):
    """Over the week, the month and two years. Simulated days feed them as real ones do."""

    sizes: tuple[Array, ...]
    trends: tuple[Array, ...]  # of the moves

    def after(self, size: Array, move: Array, weights: tuple[Array, ...]) -> "Averages":
        """`weights` are the numbers of days in the three sizes, this one included."""
        move = move.clip(-MAX_MOVE, MAX_MOVE)
        return Averages(
            tuple(x + (size - x) / w for x, w in zip(self.sizes, weights, strict=True)),
            tuple(move + d * (x - move) for x, d in zip(self.trends, TREND_DECAYS, strict=True)),
        )

    def blend(self, ranged: Array) -> "Blend":
        """`ranged` is the share of the latest days that had a range."""
        (week, month, years), (trend, month_trend, drift) = self.sizes, self.trends
        years = month.__array_namespace__().minimum(years, MAX_OLD_SIZE * month)
        pairs = zip(SHARES_WITH_RANGES, SHARES_FROM_CLOSES, strict=True)
        shares = [ranged * with_ranges + (1 - ranged) * closes for with_ranges, closes in pairs]
        scale = shares[0] * week + shares[1] * month + shares[2] * years
        fast, slow = shares[0] * (week - month) / scale, shares[2] * (years - month) / scale
        return Blend(scale, fast, slow, trend, abs(month_trend) - USUAL_MOMENTUM, drift)


class Blend(NamedTuple):
    """The scale, and the signals that the averages give."""

    scale: Array  # the expected size of the next return
    fast: Array  # how far the week's sizes exceed the month's
    slow: Array  # how far the two years' sizes do
    trend: Array  # the week's mean move
    momentum: Array  # the size of the month's mean move, up or down
    drift: Array  # the two years' mean move; long gains end in sharper losses


class Measured(NamedTuple):
    """A day against what was expected of it."""

    expected: Array
    size: Array
    move: Array
    surprise: Array  # its size over the expected one, less the mean of that ratio
    finish: Array  # twice its move since the middle of its range, which tells how the day ended


class Scale(NamedTuple):
    """The state of all this for one series."""

    sizing: Sizing
    averages: Averages
    weights: tuple[Array, ...]
    ranged: Mean
    ratio: Mean  # of sizes to the expected ones

    @classmethod
    def seeded(cls, seed: Array) -> "Scale":
        rough = _Rough(Mean(seed, SEED_WEIGHT), Mean(seed, SEED_WEIGHT))
        sizing = Sizing(rough, seed, rough, Mean(), 0.0, 0.0)
        return cls(sizing, Averages((seed,) * 3, (0.0,) * 3), (SEED_WEIGHT,) * 3, Mean(), Mean())

    @property
    def blend(self) -> Blend:
        return self.averages.blend(self.ranged.value)

    def after(self, bar: Bar) -> tuple["Scale", Measured]:
        expected, ret, true_range = self.blend.scale, bar.ret, bar.true_range
        sizing, size = self.sizing.after(ret, true_range)
        weights = tuple(d * w + 1 for d, w in zip(SIZE_DECAYS, self.weights, strict=True))
        averages = self.averages.after(size, ret / expected, weights)
        ranged = self.ranged.after((true_range > 0).astype(size.dtype), 0.9)
        ratio = jnp.minimum(size / expected, MAX_SURPRISE)
        state = Scale(sizing, averages, weights, ranged, self.ratio.after(ratio, CENTRE_DECAY))
        # A size is about half the range, so this is the middle of the range in the return's units.
        middle = size * (bar.high + bar.low) / jnp.where(true_range > 0, true_range, 1)
        finish = (true_range > 0) * 2 * (ret - middle) / expected
        return state, Measured(expected, size, ret / expected, ratio - state.ratio.value, finish)


def seed_of(returns: Array) -> Array:
    """The mean size of the first days that moved, less any wild one. In NumPy or in JAX."""
    xp = returns.__array_namespace__()
    sizes, first = xp.abs(returns[:SEED_DAYS]), xp.abs(returns[xp.argmax(returns != 0)])
    sizes = xp.where(xp.any(sizes > 0), sizes, xp.where(first > 0, first, 1))
    moved = xp.sum(sizes > 0)
    ordered = xp.sort(sizes)[::-1]
    median = (ordered[(moved - 1) // 2] + ordered[moved // 2]) / 2
    return xp.sum(xp.minimum(sizes, MAX_SIZE * median)) / moved
