"""The days after a move so large that the capped averages hide it.

Such a move is believed at once, and its effect halves each day. If the next return takes it back,
it was a bad tick and is forgotten, unless a sound range or the other market bears it out.
"""

from typing import NamedTuple

from bayesvar.models.base import Array

SHOCK_FROM, SHOCK_DECAY = 4.0, 0.5  # in scales, and by the day
# VaR is multiplied by (1 + (GAIN * shock / scale)^2)^POWER: 1.6 after nine scales, 20 after 150.
GAIN, POWER = 0.3, 0.4
# A pair of moves is forgotten as the second takes back more than this share of the first.
REVERSAL = 0.75
# Another market's move that bears one out, and how much of it then outlasts a reversal, in scales.
# A whole bar can be wrong, so a range vouches for no more.
MARKET_SHOCK, MAX_CONFIRMED = 3.0, 8.0


class Shocks(NamedTuple):
    """The state. Its sizes are the parts of returns beyond `SHOCK_FROM` scales."""

    earlier: Array = 0.0  # of the days before the last, as they have faded
    last: Array = 0.0  # of the last day, which the next may take back
    confirmed: Array = 0.0  # the part of that which it may not
    ret: Array = 0.0  # the last day's

    @property
    def size(self) -> Array:
        return self.earlier + self.last

    def after(self, ret: Array, expected: Array, has_range: Array, market_move: Array) -> "Shocks":
        """In NumPy or in JAX."""
        xp = ret.__array_namespace__()
        excess = xp.maximum(xp.abs(ret) - SHOCK_FROM * expected, 0)
        borne_out = has_range | (xp.abs(market_move) > MARKET_SHOCK)
        confirmed = borne_out * xp.minimum(excess, MAX_CONFIRMED * expected)
        larger = xp.maximum(xp.maximum(xp.abs(ret), xp.abs(self.ret)), expected)
        kept = xp.minimum(xp.abs(ret + self.ret) / larger / (1 - REVERSAL), 1)
        earlier = SHOCK_DECAY * (self.earlier + xp.maximum(kept * self.last, self.confirmed))
        return Shocks(earlier, xp.maximum(kept * excess, confirmed), confirmed, ret)


def shock_tilt(size: Array, scale: Array) -> Array:
    """What shocks of this size add to log VaR."""
    return POWER * scale.__array_namespace__().log1p((GAIN * size / scale) ** 2)
