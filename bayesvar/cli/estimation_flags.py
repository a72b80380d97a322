"""The flags that `forecast`, `fit` and `backtest` share."""

import sys
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

from bayesvar.cli.market_flags import OtherMarkets
from bayesvar.cli.reading_flags import Reading
from bayesvar.cli.sources import load_exog
from bayesvar.engine.cache_folder import use_cache
from bayesvar.errors import InputError

Format = Literal["table", "json", "csv"]
# Annotates a flag that may be repeated.
REPEATED = Parameter(negative=(), json_list=False)
SOME_FAILED = 1


def name_device(name: str) -> None:
    print(f"Device: {name}", file=sys.stderr)


@Parameter(name="*", group=Group.create_ordered("Estimation"))
@dataclass(frozen=True, kw_only=True)
class Estimation(OtherMarkets):
    """How to estimate."""

    position: Literal["long", "short"] = "long"
    """The side held."""
    method: str | None = None
    """smc, metropolis, nuts, pinball, evolution or mle. Each model has its own default."""
    calibrate: bool = True
    """Widen the posterior until its intervals cover."""
    prior: str = "weak"
    """weak, normal, flat (with --no-calibrate, the published one), or a learnt prior's .json."""
    exog: Annotated[tuple[str, ...], REPEATED] = ()
    """File of an exogenous series, for the models that take one. Repeat it for several."""
    exog_column: Annotated[tuple[str, ...], REPEATED] = ()
    """Its column. Repeat it for several."""
    exog_kind: Literal["auto", "prices", "returns", "levels"] = "auto"
    """What it holds. Prices become returns and levels changes; returns are used as they are."""
    seed: int = 0
    """The same seed gives the same numbers."""
    chains: int | None = None
    """Independent chains, or SMC populations."""
    draws: int | None = None
    """Draws, or particles, in each."""
    warmup: int | None = None
    """Burn-in of metropolis and nuts."""
    starts: Literal["smc", "paper"] = "smc"
    """Where their chains begin."""
    device: str = "auto"
    """cpu, gpu for all the GPUs, or one such as gpu:0. auto prefers the GPUs."""
    cache: bool = True
    """Keep compiled programs on disk for the next run."""

    def prepare(self, reading: Reading) -> dict[str, Any]:
        """Switch on the cache, read any other series, and give the arguments for `fit`."""
        use_cache(self.cache)
        names = (
            "position",
            "method",
            "calibrate",
            "prior",
            "seed",
            "chains",
            "draws",
            "warmup",
            "starts",
            "device",
        )
        arguments = {name: getattr(self, name) for name in names}
        return arguments | {"exog": self._exog(reading)} | self.read(reading)

    def _exog(self, reading: Reading) -> dict[int, Any] | None:
        files, columns = self.exog, self.exog_column or (None,) * len(self.exog)
        files = files * len(columns) if len(files) == 1 else files
        if len(files) != len(columns):
            raise InputError("Give one --exog file, or one for each --exog-column.")
        pairs = enumerate(zip(files, columns, strict=True))
        return {
            i: load_exog(file, column, self.exog_kind, reading) for i, (file, column) in pairs
        } or None
