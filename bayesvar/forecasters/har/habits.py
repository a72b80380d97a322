"""What a series' own past says beyond its scale: its tails, its seasons and its habits."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.forecasters.har.scale import CENTRE_DECAY, Blend, Mean, Measured
from bayesvar.models.base import Array

# A move counts as a jump from this many scales, and is capped at that many more.
JUMP_FROM, MAX_JUMP = 2.5, 6.0
USUAL_EXCESS = 0.09  # of a move over two scales
# How fast habits are forgotten: by the day, and for the calendar by the year.
HABIT_DECAY, SEASON_DECAY = 0.999, 0.8
QUARTER_IN_WEEKS, QUARTER_IN_TRADING_DAYS = 365.25 / 28, 62.9
# The lengths of the rings that hold six years of dates and four of trading days. Powers of two.
DATES_KEPT, DAYS_KEPT = 4096, 1024
NO_DATE = -1e7


def _calendar_lags() -> tuple[np.ndarray, np.ndarray]:
    """The days back to this weekday on both sides of each earlier quarter, and their weights."""
    quarters = np.arange(1, 25)
    weeks, parts = np.divmod(quarters * QUARTER_IN_WEEKS, 1)
    fading = SEASON_DECAY ** (quarters / 4)
    lags = 7 * np.append(weeks, weeks + 1)
    return lags.astype(np.int32), np.append((1 - parts) * fading, parts * fading)


def _trading_lags() -> tuple[np.ndarray, np.ndarray]:
    """The same in trading days, for the five days around the next one in each earlier quarter."""
    quarters = np.arange(1, 17)
    lags = np.round(quarters * QUARTER_IN_TRADING_DAYS)[:, None] + np.arange(-3, 2)
    return lags.ravel().astype(np.int32), np.repeat(SEASON_DECAY ** (quarters / 4) / 25, 5)


class Diary(NamedTuple):
    """Earlier days, in rings. The place after a ring's end takes the days that do not count."""

    jumps: Array  # by the number of the trading day
    following: Array  # by date, the surprise on the next trading day
    dates: Array  # the date that each of those belongs to

    @classmethod
    def empty(cls) -> "Diary":
        dates = np.full(DATES_KEPT + 1, NO_DATE)
        return cls(np.zeros(DAYS_KEPT + 1), np.zeros(DATES_KEPT + 1), dates)


class Slope(NamedTuple):
    """A running regression, with no intercept, of each day's outcome on the day before's signal."""

    signal: Array = 0.0
    products: Array = 0.0
    squares: Array = 0.0

    def after(self, outcome: Array, signal: Array) -> "Slope":
        products = HABIT_DECAY * self.products + self.signal * outcome
        return Slope(signal, products, HABIT_DECAY * self.squares + self.signal**2)

    def value(self, ridge: float, usual: float = 0.0) -> Array:
        """The slope less the `usual` one, shrunk toward zero."""
        return (self.products - usual * self.squares) / (self.squares + ridge)


class Weekdays(NamedTuple):
    """The surprises that followed each day of the week."""

    totals: Array = np.zeros(7)
    counts: Array = np.zeros(7)
    noise: Mean = Mean()  # of the squared surprises

    def after(self, surprise: Array, eve: Array) -> "Weekdays":
        """`eve` is true at the place of the last trading day's weekday."""
        totals = HABIT_DECAY * self.totals + jnp.where(eve, surprise, 0)
        counts = HABIT_DECAY * self.counts + eve
        return Weekdays(totals, counts, self.noise.after(surprise**2, CENTRE_DECAY))

    def expected(self, today: Array) -> Array:
        """The mean surprise after this weekday, shrunk as far as the weekdays differ by chance."""
        totals, counts, noise = self.totals, self.counts, self.noise.value + 1e-9
        explained = (totals**2 / (counts + 1e-9) - (counts > 1) * noise).sum()
        spread = jnp.maximum(explained / (counts.sum() + 50), 0) + 1e-4
        return jnp.where(today, totals / (counts + noise / spread), 0).sum()


class Habits(NamedTuple):
    """The state, whose first three fields are signals."""

    tails: Array = 0.0  # how heavy this series' tails have been
    season: Array = 0.0  # the surprises at this point of earlier quarters, such as earnings
    habit: Array = 0.0  # what trends, bursts, seasons and weekdays have meant in this series
    excess: Mean = Mean(1.0, 600.0)
    jumps: Mean = Mean()
    on_trend: Slope = Slope()
    on_fast: Slope = Slope()
    on_season: Slope = Slope()
    weekdays: Weekdays = Weekdays()
    count: Array = 0.0  # of the days so far
    date: Array = NO_DATE  # of the last

    @property
    def leverage(self) -> Array:
        """The part of `habit` that goes with a `trend` of 1."""
        return self.on_trend.value(ridge=10)

    def after(
        self, diary: Diary, day: Measured, blend: Blend, date: Array, counts: Array
    ) -> tuple["Habits", Diary]:
        """Take in a day, given the `blend` at its close and its `date`, which may be `NO_DATE`.

        The diary is too large to be put back, so it is told whether the day `counts`.
        """
        size, dated = jnp.abs(day.move), date != NO_DATE
        excess = self.excess.after(jnp.clip(size - 2, 0, 4) / USUAL_EXCESS, HABIT_DECAY)
        jump = jnp.clip(size - JUMP_FROM, 0, MAX_JUMP)
        jumps = self.jumps.after(jump, CENTRE_DECAY)
        jump, surprise = jump - jumps.value, day.surprise

        number, today, eve = (x.astype(np.int32) for x in (self.count, date, self.date))
        diary = Diary(
            _written(diary.jumps, number, jump, counts),
            _written(diary.following, eve, jump + surprise / 2, counts),
            _written(diary.dates, eve, self.date, counts),
        )
        lags, weights = _trading_lags()
        season = (weights.astype(jump.dtype) * _read(diary.jumps, number - lags)).sum()
        lags, weights = _calendar_lags()
        known = weights.astype(jump.dtype) * (_read(diary.dates, today - lags) == date - lags)
        season += (known * _read(diary.following, today - lags)).sum() / (known.sum() + 4)

        week = np.arange(7, dtype=np.int32)
        weekdays = self.weekdays.after(surprise, (eve % 7 == week) & (self.date != NO_DATE))
        state = Habits(
            tails=jnp.log(0.1 + 0.9 * excess.value),
            season=season,
            excess=excess,
            jumps=jumps,
            on_trend=self.on_trend.after(surprise, blend.trend),
            on_fast=self.on_fast.after(surprise, blend.fast),
            on_season=self.on_season.after(surprise + jump, season),
            weekdays=weekdays,
            count=self.count + 1,
            date=date,
        )
        habit = (
            blend.trend * state.leverage
            + blend.fast * state.on_fast.value(ridge=2.5)
            + season * state.on_season.value(ridge=10, usual=0.6)
            + weekdays.expected((today % 7 == week) & dated)
        )
        return state._replace(habit=habit), diary


def _written(ring: Array, place: Array, value: Array, counts: Array) -> Array:
    end = len(ring) - 1
    place = jnp.where(counts, place & (end - 1), end)
    return lax.dynamic_update_slice(ring, value[None], [place], allow_negative_indices=False)


def _read(ring: Array, places: Array) -> Array:
    return ring.at[places & (len(ring) - 2)].get(mode="promise_in_bounds")
