"""The flags that name another market and an implied volatility."""

from dataclasses import dataclass
from typing import Any

from bayesvar.cli.reading_flags import Reading
from bayesvar.cli.sources import load_levels, load_markets
from bayesvar.errors import InputError


@dataclass(frozen=True, kw_only=True)
class OtherMarkets:
    """What har may listen to."""

    market: str | None = None
    """For har: a file of a market that closes later, such as the S&P 500."""
    implied: str | None = None
    """For har: a file of an implied volatility's closes, such as VIX."""

    def read(self, reading: Reading) -> dict[str, Any]:
        """The arguments `market` and `implied`. Each file is read in full, whatever --end says."""
        return {
            "market": None if self.market is None else _market(self.market, reading),
            "implied": None if self.implied is None else load_levels(self.implied, reading),
        }


def _market(source: str, reading: Reading) -> Any:
    """The overrides in `reading` describe the main file, and apply only if this one needs them."""
    try:
        found = load_markets([source], Reading())
    except InputError:
        found = load_markets([source], Reading(**reading.overrides()))
    if len(found) > 1:
        raise InputError(f"--market takes a file of one market, and {source} has {len(found)}.")
    ((name, returns),) = found.items()
    ranges = (found.ranges(["har"]) or {}).get(name)
    return (
        returns if ranges is None else ranges.reindex(returns.index).assign(**{"return": returns})
    )
