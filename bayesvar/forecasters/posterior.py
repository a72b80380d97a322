"""What the estimates that come from a `Method` share, whichever model it was given."""

from abc import abstractmethod
from typing import Self

import numpy as np

from bayesvar.compat import cached_property
from bayesvar.engine.batch import run
from bayesvar.forecasters.base import Estimate, Sample
from bayesvar.inference.by_draw import log_densities
from bayesvar.inference.method import Draws
from bayesvar.inference.plain import Saved, plain
from bayesvar.inference.problem import Problem
from bayesvar.inference.registry import METHODS
from bayesvar.inference.serialize import saved_draws
from bayesvar.inference.summary import RHAT_LIMIT, Pooled


class FromDraws(Estimate):
    """Coefficients that are a posterior's draws, or else one draw: an optimum, or given ones.

    Each figure waits until it is asked for, since a chain of daily updates needs none.
    """

    @abstractmethod
    def _in_units(self) -> np.ndarray:
        """The (parameter, chain, draw) draws, in the units of the returns."""

    @cached_property
    def _values(self) -> np.ndarray:
        return self._in_units()

    @property
    def draws(self) -> np.ndarray | None:  # type: ignore[override]
        return self._values if self._values[0].size > 1 else None

    @cached_property
    def params(self) -> np.ndarray:  # type: ignore[override]
        return np.asarray(self._values.mean(axis=(1, 2)))

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        if self.draws is None:
            return np.sqrt(np.diag(self.sandwich("2004")))
        return np.asarray(self.draws.std(axis=(1, 2), ddof=1))


class Solved(FromDraws):
    """What a method found for one problem."""

    def __init__(self, problem: Problem, found: Draws) -> None:
        self._problem, self._found = problem, found
        self.method, self.names = str(problem.settings.method), problem.model.names
        self.diagnostics, self.problems = dict(found.diagnostics), list(found.problems)

    @abstractmethod
    def _like(self, problem: Problem, found: Draws) -> Self:
        """The same kind of estimate, for a longer problem."""

    def update(self, sample: Sample) -> Self:
        return run(self.update_async(sample))

    async def update_async(self, sample: Sample) -> Self:
        longer, method = self._problem.continued(sample), METHODS[self.method]
        return self._like(longer, await method.update(longer, self._problem, self._found))

    def sample_stats(self) -> dict[str, np.ndarray]:
        found, problem = self._found, self._problem
        if found.memory is None:
            return found.sample_stats
        target = found.memory.populations[0].target
        return {"lp": log_densities(problem.model, found.params, problem.days, target)}

    def saved(self) -> Saved:
        return {
            "unit": self._problem.unit,
            "exog_scales": self._problem.exog_scales.tolist(),
            "training": plain(self._problem.training),
            "draws": saved_draws(self._found),
        }

    def _check_chains(self, var: Pooled) -> None:
        """Record how well the chains agree on the next day's VaR, given in the problem's unit."""
        mcse = float(var.mcse[0]) * self._problem.unit
        self.diagnostics |= {"var_rhat": float(var.rhat[0]), "var_mcse": mcse}
        self.problems = self.problems or disagreement(var, self._found.params.shape[2])


def disagreement(var: Pooled, draws: int) -> list[str]:
    """The problem, if chains of this many draws disagree on the next day's VaR."""
    if not var.rhat[0] > RHAT_LIMIT:
        return []
    return [
        f"The chains disagree on the next day's VaR: R-hat is {var.rhat[0]:.3f}, above "
        f"{RHAT_LIMIT}. Try more draws (draws={4 * draws})."
    ]
