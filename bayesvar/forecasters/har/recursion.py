"""One day of `har`: every recursion in the data, which the coefficients then only weigh.

    VaR = scale * exp(tilt + level + fast * x_fast + ... + habit * x_habit), less the lead

The tilt holds what other markets, recent shocks and the record of hits add.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.one_kernel import as_one_kernel
from bayesvar.engine.rows import select
from bayesvar.forecasters.har.habits import Diary, Habits
from bayesvar.forecasters.har.links import Links, News, after_lead
from bayesvar.forecasters.har.scale import Averages, Bar, Scale, seed_of
from bayesvar.forecasters.har.shocks import Shocks, shock_tilt
from bayesvar.models.base import Array

# From this many days in a row without a move, the price is taken to be stale.
STALE_DAYS = 3
# The scale sinks by this share each day, and a hit lifts it by that over alpha, so the hit rate
# returns to alpha when a market's tails change. This is Engle and Manganelli's adaptive recursion.
ADAPTATION_RATE, MAX_LIFT, MAX_ADAPTATION = 1 / 5000, 0.03, 0.4


class Constants(NamedTuple):
    """What a run holds fixed."""

    params: Array  # the coefficients whose VaR decides what a hit is: the prior's mean
    alpha: Array
    adapts: Array = 1.0  # or 0, for a scale that takes no notice of hits
    believes_shocks: Array = 1.0  # or 0, in fits that were saved before it did


class Close(NamedTuple):
    """What is known at the close of a day."""

    bar: Bar
    date: Array  # in days, or `NO_DATE`
    news: News | None


class Outlook(NamedTuple):
    """What a close says of the next day."""

    scale: Array
    tilt: Array
    lead: Array  # the expected return
    signals: Array  # what each coefficient multiplies

    def var(self, params: Array) -> Array:
        """Before the lead. It serves one day or an array of them, in NumPy or in JAX."""
        xp = self.signals.__array_namespace__()
        if xp is np:  # several times quicker, but XLA could not fuse it into the loop over days
            weighted = np.einsum("...c,c->...", self.signals, params)
        else:
            weighted = xp.sum(self.signals * xp.broadcast_to(params, self.signals.shape), axis=-1)
        return self.scale * xp.exp(self.tilt + weighted)


class Detail(NamedTuple):
    """The rest of a day's state that a simulation starts from, or a message speaks of."""

    size: Array
    averages: Averages
    ranged: Array
    leverage: Array
    link_tilt: Array
    shock: Array
    unconfirmed: Array  # the part of the day's own shock that may be a bad tick


class State(NamedTuple):
    """All that is carried from day to day."""

    var: Array  # for the next day, at the constants' coefficients
    adaptation: Array
    still: Array  # the days in a row without a move
    scale: Scale
    habits: Habits
    shocks: Shocks
    links: Links | None
    diary: Diary


def start(seed: Array, constants: Constants, linked: bool) -> State:
    """The state before the first day, whose scale is `seed`. Some of it is Python's numbers."""
    var = seed * seed.__array_namespace__().exp(constants.params[0])
    links = Links() if linked else None
    return State(var, 0.0, 0.0, Scale.seeded(seed), Habits(), Shocks(), links, Diary.empty())


def step(constants: Constants, state: State, close: Close) -> tuple[State, tuple[Outlook, Detail]]:
    """Take in one day. Stale days tell nothing, so the signals stand still through them."""
    ret, has_range = close.bar.ret, close.bar.true_range > 0
    still = jnp.where((ret != 0) | has_range, 0, state.still + 1)
    live = still < STALE_DAYS

    scale, day = state.scale.after(close.bar)
    scale = select(live, scale, state.scale)
    blend = scale.blend
    habits, diary = state.habits.after(state.diary, day, blend, close.date, live)
    habits, links = select(live, habits, state.habits), state.links
    lead = link_tilt = market_move = jnp.zeros_like(ret)
    if links is not None and close.news is not None:
        links = select(live, links.after(close.news, day, state.habits.habit, blend.scale), links)
        lead, link_tilt = live * links.move * blend.scale, live * links.tilt
        market_move = links.market_move
    shocks = state.shocks.after(ret, day.expected, has_range, market_move)
    shock = constants.believes_shocks * shocks.size

    rate = constants.adapts * jnp.minimum(ADAPTATION_RATE, MAX_LIFT * constants.alpha)
    adaptation = state.adaptation + rate * ((-ret > state.var) / constants.alpha - 1)
    adaptation = jnp.clip(adaptation, -MAX_ADAPTATION, MAX_ADAPTATION)

    signals = [jnp.ones_like(ret), *blend[1:], habits.tails, habits.season, habits.habit]
    tilt = adaptation + link_tilt + shock_tilt(shock, blend.scale)
    outlook = Outlook(blend.scale, tilt, lead, jnp.stack(signals))
    var = after_lead(outlook.var(constants.params), lead)
    unconfirmed = (shocks.confirmed == 0) * shocks.last / day.expected
    detail = Detail(
        live * day.size,
        scale.averages,
        scale.ranged.value,
        habits.leverage,
        link_tilt,
        shock,
        unconfirmed,
    )
    return State(var, adaptation, still, scale, habits, shocks, links, diary), (outlook, detail)


def outlooks(constants: Constants, closes: Close, differentiable: bool = True) -> Outlook:
    """For each day and the day after, by a plain scan that can be differentiated and vmapped.

    A program that needs neither gets a quicker loop by saying so.
    """
    seed = seed_of(closes.bar.ret)
    first = start(seed, constants, closes.news is not None)
    first = jax.tree.map(lambda x: jnp.asarray(x, closes.bar.ret.dtype), first)

    def later() -> Outlook:
        return lax.scan(lambda state, close: step(constants, state, close), first, closes)[1][0]

    return with_first_day(seed, later() if differentiable else as_one_kernel(later))


def with_first_day(seed: Array, later: Outlook) -> Outlook:
    """The first day has no signal, and is given the seed as its scale. In NumPy or in JAX."""
    xp, dtype = later.scale.__array_namespace__(), later.scale.dtype
    first = Outlook(seed, 0.0, 0.0, xp.arange(later.signals.shape[1]) == 0)
    pairs = zip(first, later, strict=True)
    return Outlook(*(xp.concat([xp.asarray(x, dtype)[None], rest]) for x, rest in pairs))
