"""The options of one run of `risk`."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

from bayesvar.checks import check_alpha, check_count
from bayesvar.fitting.options import check_level
from bayesvar.fitting.result import LONGEST_HORIZON
from bayesvar.forecasters.registry import get_forecaster


class Run(NamedTuple):
    """How to forecast. With a `state`, `start` is the first day wanted and `tell` gets the news."""

    model: Any
    alpha: float
    level: float
    test_days: int
    state: str | os.PathLike[str] | None
    seed: int
    device: str
    horizon: int = 1
    prior: Any = "weak"
    start: str | None = None
    tell: Callable[[str], None] | None = None
    progress: bool = False

    def checked(self) -> "Run":
        return self._replace(
            model=get_forecaster(self.model),
            alpha=check_alpha(self.alpha),
            level=check_level(self.level),
            test_days=check_count("test_days", self.test_days, 0),
            seed=check_count("seed", self.seed, 0),
            horizon=check_count("horizon", self.horizon, 1, LONGEST_HORIZON),
        )
