"""What another market and an implied volatility say of a series' next day.

Two running ridge regressions are the series' own, so an unrelated input gets no weight. One gives
the next move, since a market that closed later holds news that the last price lacks. The other
gives the next surprise in size. After Gerlach, Chen and Chan's (2011) T-CAViaRx.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesvar.engine.rows import select
from bayesvar.forecasters.har.habits import HABIT_DECAY, Slope
from bayesvar.forecasters.har.scale import CENTRE_DECAY, MAX_MOVE, Bar, Mean, Measured, Scale
from bayesvar.models.base import Array

# Each is worth some fifty to a hundred days of its regressor. `Links.after` lists those.
MOVE_RIDGES, SIZE_RIDGES = np.array([50.0, 50, 50, 100]), np.array([20.0, 20, 5, 5, 1])
MOVE_DECAY, SIZE_DECAY = 0.998, 0.999  # by the day
# The sum of squared predictions at which their own record outweighs a first trust of one half.
MOVE_RECORD, SIZE_RECORD, MAX_TRUST = 6.0, 1.0, 1.3
# Log VaR rises by so much of the predicted surprise, and falls by so much of the predicted moves'
# mean square, which is no longer a risk.
SIZE_WEIGHT, EXPLAINED_WEIGHT = 0.55, 0.34
# What an input last said stands over a long weekend, and then fades by this factor a day.
FRESH_DAYS, FADING = 3, 0.8
# Caps on logarithms, against bad ticks in an input.
MAX_GAP, MAX_RISE, MAX_TILT = 1.5, 0.7, 0.7


class News(NamedTuple):
    """The other markets' closes from a day's date to the eve of the next. NaN if there is none."""

    market: Bar
    implied: Array  # its level


class Regression(NamedTuple):
    """A running ridge regression of each day's outcome on the day before's regressors."""

    regressors: Array
    products: Array
    squares: Array
    slopes: Array
    record: Slope = Slope()  # of the outcomes on its own predictions

    @classmethod
    def empty(cls, size: int) -> "Regression":
        return cls(np.zeros(size), np.zeros(size), np.zeros((size, size)), np.zeros(size))

    def after(
        self, outcome: Array, regressors: Array, ridges: np.ndarray, decay: float
    ) -> "Regression":
        x, ridges = self.regressors, ridges.astype(outcome.dtype)
        products = decay * self.products + x * outcome
        squares = decay * self.squares + x[:, None] * x[None]
        # The solution moves slowly, so one damped Jacobi step a day keeps up with it.
        residuals = products - (squares * self.slopes[None]).sum(axis=1) - ridges * self.slopes
        diagonal = jnp.where(np.eye(len(x), dtype=bool), squares, 0).sum(axis=1) + ridges
        slopes = self.slopes + 2 / (len(x) + 1) * residuals / diagonal
        record = self.record.after(outcome, (slopes * regressors).sum())
        return Regression(regressors, products, squares, slopes, record)

    def prediction(self, record: float) -> Array:
        """For the next day, trusted as far as the earlier ones have come true."""
        trust = 0.5 + self.record.value(ridge=record, usual=0.5)
        return self.record.signal * jnp.clip(trust, 0, MAX_TRUST)


class Gap(NamedTuple):
    """How far an input's level lies above the series' scale, in logarithms, beyond the usual."""

    log_level: Array = 0.0
    usual: Mean = Mean()
    age: Array = 0.0  # the days since its last close

    def after(self, level: Array, scale: Array, fresh: Array) -> "Gap":
        log_level = jnp.log(jnp.where(fresh, level, 1))
        usual = self.usual.after(log_level - jnp.log(scale), CENTRE_DECAY)
        renewed: Gap = select(
            fresh, Gap(log_level, usual, 0 * self.age), self._replace(age=self.age + 1)
        )
        return renewed

    def value(self, scale: Array) -> Array:
        return jnp.clip(self.log_level - jnp.log(scale) - self.usual.value, -MAX_GAP, MAX_GAP)

    @property
    def freshness(self) -> Array:
        """1 while the input is current, and 0 before it starts or long after it stops."""
        return (self.usual.weight > 0) * FADING ** jnp.maximum(self.age - FRESH_DAYS, 0)


class Links(NamedTuple):
    """The state, whose first three fields are what it says of the next day."""

    move: Array = 0.0  # the expected return, in scales
    tilt: Array = 0.0  # of log VaR
    market_move: Array = 0.0
    market: Scale = Scale.seeded(1.0)
    market_gap: Gap = Gap()
    implied_gap: Gap = Gap()
    implied_lately: Mean = Mean()  # its logarithm, over about two weeks
    of_move: Regression = Regression.empty(len(MOVE_RIDGES))
    of_size: Regression = Regression.empty(len(SIZE_RIDGES))
    explained: Mean = Mean(0.0, 50.0)

    def after(self, news: News, day: Measured, foreseen: Array, scale: Array) -> "Links":
        """Take in the series' own day and the news since.

        `foreseen` is the part of the day's surprise that its habits gave, and `scale` the new one.
        """
        ret = jnp.where(jnp.isnan(news.market.ret), 0, news.market.ret)
        traded, started = ret != 0, self.market_gap.usual.weight > 0
        seed = jnp.where(traded, jnp.abs(ret), 1)
        seeded = Scale.seeded(seed)
        market, its_day = select(started, self.market, seeded).after(news.market._replace(ret=ret))
        market = select(traded, market, self.market)
        # With the series' own day beside it, the market's counts only as far as it is new.
        moves = jnp.stack([its_day.move, day.move, its_day.finish, day.finish])
        its_move, own_move, *_ = moves = jnp.clip(moves, -MAX_MOVE, MAX_MOVE)
        of_move = self.of_move.after(own_move, jnp.where(traded, moves, 0), MOVE_RIDGES, MOVE_DECAY)

        quoted = news.implied > 0
        market_gap = self.market_gap.after(market.blend.scale, scale, traded)
        implied_gap = self.implied_gap.after(news.implied, scale, quoted)
        lately = self.implied_lately.after(implied_gap.log_level, 0.9)
        lately = select(quoted, lately, self.implied_lately)
        rise = jnp.clip(implied_gap.log_level - lately.value, -MAX_RISE, MAX_RISE)
        sizes = [
            jnp.where(traded, its_day.surprise, 0),
            market_gap.freshness * market.blend.trend,
            market_gap.freshness * market_gap.value(scale),
            implied_gap.freshness * implied_gap.value(scale),
            implied_gap.freshness * rise,
        ]
        of_size = self.of_size.after(
            day.surprise - foreseen, jnp.stack(sizes), SIZE_RIDGES, SIZE_DECAY
        )

        move = of_move.prediction(MOVE_RECORD)
        explained = select(traded, self.explained.after(move**2, HABIT_DECAY), self.explained)
        tilt = SIZE_WEIGHT * of_size.prediction(SIZE_RECORD)
        # The adaptation has grown used to the lead too, so a feed that has stopped must raise VaR.
        known = traded - (1 - market_gap.freshness) / 2
        tilt = jnp.clip(tilt - EXPLAINED_WEIGHT * known * explained.value, -MAX_TILT, MAX_TILT)
        states = market, market_gap, implied_gap, lately, of_move, of_size, explained
        return Links(move, tilt, its_move, *states)


def after_lead(var: Array, lead: Array) -> Array:
    """VaR once the next return is expected to be `lead`. In NumPy or in JAX.

    An expected gain of over half the VaR counts ever less, so a quarter of it always remains.
    """
    xp, share = var.__array_namespace__(), lead / var
    eased = (1 + xp.exp(2 - 4 * xp.maximum(share, 0.5))) / 4
    return var * xp.where(share < 0.5, 1 - share, eased)
