"""`mvmq` and CoVaR, each as stages of `Equations` that are solved in turn.

Returns are (day, series) arrays for long positions, with NaN where a market was shut.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesvar.engine.batch import Pending
from bayesvar.errors import FewHitsWarning, InputError, warn
from bayesvar.forecasters.joint.equations import Equations, Solution
from bayesvar.inference.inputs import Settings
from bayesvar.models.linked import linked

# Four series have 36 coefficients, which is as many as the samplers and the search can manage.
MAX_SERIES = 4
# CoVaR's four coefficients are learnt from these days alone.
MIN_DISTRESS_DAYS = 20
MIN_JOINT_HITS = 5

Stage = tuple[Equations, Solution]


@dataclass(frozen=True)
class System(ABC):
    """Its fields are in saved files. `figures` names its VaRs, unless each is a series' own."""

    name: ClassVar[str]
    stages: ClassVar[int]
    figures: ClassVar[tuple[str, ...]] = ()
    alpha: float

    def alphas(self, series: int) -> list[float]:
        """The level of each VaR."""
        return [self.alpha] * series

    def warn_if_few_hits(self, days: int, kind: str) -> None:  # noqa: B027
        """For a last VaR that is scored on only `days` of the "training" or "test" days."""

    @abstractmethod
    def names(self, series: int) -> list[str]:
        """Of the coefficients, stage after stage."""

    def order(self, size: int) -> list[int]:
        """The place of each of those names among the stages' own coefficients."""
        return list(range(size))

    @abstractmethod
    def matrices(self, draws: np.ndarray, series: int) -> tuple[np.ndarray, np.ndarray]:
        """The slopes and persistences of (coefficient, draw) draws, as (VaR, source, draw)."""

    @abstractmethod
    async def equations(self, returns: np.ndarray, earlier: Sequence[Stage]) -> Equations:
        """Those of the stage that follows the `earlier` ones."""

    async def fit(self, returns: np.ndarray, settings: Settings) -> list[Stage]:
        return await self._in_turn(returns, lambda _, equations: equations.fit(settings))

    async def held_at(self, returns: np.ndarray, params: np.ndarray) -> list[Stage]:
        parts = np.split(params[np.argsort(self.order(len(params)))], self.stages)
        return await self._in_turn(returns, lambda i, equations: equations.held_at(parts[i]))

    async def paired(self, returns: np.ndarray, solutions: Sequence[Solution]) -> list[Stage]:
        """Known solutions with the equations of these returns, which may reach further."""
        stages: list[Stage] = []
        for solution in solutions:
            stages.append((await self.equations(returns, stages), solution))
        return stages

    async def _in_turn(
        self, returns: np.ndarray, solve: Callable[[int, Equations], Pending[Solution]]
    ) -> list[Stage]:
        stages: list[Stage] = []
        for number in range(self.stages):
            equations = await self.equations(returns, stages)
            stages.append((equations, await solve(number, equations)))
        return stages


@dataclass(frozen=True)
class Mvmq(System):
    """White, Kim and Manganelli (2015)."""

    name, stages = "mvmq", 1

    def names(self, series: int) -> list[str]:
        return linked(series, series).names

    def matrices(self, draws: np.ndarray, series: int) -> tuple[np.ndarray, np.ndarray]:
        slopes, persistences = draws[series:].reshape(2, series, series, -1)
        return slopes, persistences

    async def equations(self, returns: np.ndarray, earlier: Sequence[Stage]) -> Equations:
        return Equations(np.nan_to_num(returns), ~np.isnan(returns), self.alpha, first_days=100)


@dataclass(frozen=True)
class Covar(System):
    """Dimitriadis and Hoga's CoCAViaR: the VaR of x, and then that of y on x's hit days."""

    name, stages, figures = "covar", 2, ("var", "covar")
    given_alpha: float

    def alphas(self, series: int) -> list[float]:
        return [self.given_alpha, self.alpha]

    def warn_if_few_hits(self, days: int, kind: str) -> None:
        if days * self.alpha < MIN_JOINT_HITS:
            warn(
                f"The given series has {days} hits in the {kind} days, so only "
                f"{days * self.alpha:.2g} joint hits are expected, which say little about "
                f"CoVaR. For {MIN_JOINT_HITS}, use more days, or a larger alpha or given_alpha.",
                FewHitsWarning,
            )

    def names(self, series: int) -> list[str]:
        terms = ("intercept", "slope_x", "slope_y", "persistence")
        return [f"{figure}_{term}" for figure in ("var", "covar") for term in terms]

    def order(self, size: int) -> list[int]:
        return [0, 1, 2, 3, 4, 6, 5, 7]  # a stage has its own series' slope first

    def matrices(self, draws: np.ndarray, series: int) -> tuple[np.ndarray, np.ndarray]:
        stages = draws.reshape(2, 4, -1)
        return stages[:, 1:3], np.eye(2)[:, :, None] * stages[:, 3:]

    async def equations(self, returns: np.ndarray, earlier: Sequence[Stage]) -> Equations:
        traded, moves = ~np.isnan(returns), np.nan_to_num(returns)
        if not earlier:
            return Equations(moves, traded[:, :1], self.given_alpha, first_days=300)
        ((equations, solution),) = earlier
        var = (await equations.paths(solution.few))[:-1, 0].mean(axis=1)
        distress = (moves[:, 0] < -var) & traded.all(axis=1)
        if distress.sum() < MIN_DISTRESS_DAYS:
            raise InputError(
                f"The given series exceeds its VaR on {distress.sum()} days, and CoVaR needs "
                f"{MIN_DISTRESS_DAYS} such days. Give a longer history, or a larger given_alpha."
            )
        return Equations(moves[:, ::-1], distress[:, None], self.alpha, first_days=300)


SYSTEMS: dict[str, type[System]] = {"mvmq": Mvmq, "covar": Covar}
