"""Extreme-value distributions fitted to the returns themselves: Liu (2006), section 5."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvar.checks import check_count
from bayesvar.errors import InputError
from bayesvar.forecasters.refitting import (
    FittedRule,
    WarmStarts,
    WindowForecaster,
    check_positive_scale,
)
from bayesvar.forecasters.tails import distributions
from bayesvar.inference.plain import Saved


@dataclass(frozen=True, kw_only=True, eq=False)
class Constant(FittedRule):
    """The distribution takes no account of the order of days, so each has the same VaR and ES."""

    figures: tuple[float, float]  # VaR and ES; saved fits hold them under this name

    def var(self, returns: np.ndarray) -> np.ndarray:
        return np.full(len(returns) + 1, self.figures[0])

    def es(self, returns: np.ndarray) -> float:
        return self.figures[1]


@dataclass(frozen=True, kw_only=True)
class Pareto(WindowForecaster):
    exceedances: int | None

    def check(self, days: int, alphas: Sequence[float]) -> None:
        distributions.count_exceedances(days, alphas, self.exceedances)

    def rule(self, saved: Saved) -> FittedRule:
        return Constant(**saved)

    def train(
        self, returns: np.ndarray, alphas: Sequence[float], warm_starts: WarmStarts
    ) -> list[FittedRule]:
        tail = distributions.pareto_tail(returns, alphas, self.exceedances)
        return _rules(tail, exceedances=int(np.sum(-returns > tail.params[0])))

    def parameter_names(self) -> list[str]:
        return list(distributions.PARETO_NAMES)

    def given(self, returns: np.ndarray, alpha: float, params: np.ndarray) -> FittedRule:
        check_positive_scale(params[1], distributions.PARETO_NAMES)
        share = float(np.mean(-returns > params[0]))
        if alpha >= share:
            raise InputError(
                f"alpha must lie beyond the Pareto threshold, but a loss of {params[0]:g} is "
                f"passed on a share {share:.3g} of days; got {alpha:g}. Use a smaller alpha or a "
                "lower threshold."
            )
        var, es = distributions.pareto_var_es(params, share, [alpha])
        return Constant(names=self.parameter_names(), params=params, figures=(var[0], es[0]))


@dataclass(frozen=True, kw_only=True)
class Blocks(WindowForecaster):
    block: int

    def check(self, days: int, alphas: Sequence[float]) -> None:
        distributions.count_blocks(days, self.block)

    def rule(self, saved: Saved) -> FittedRule:
        return Constant(**saved)

    def train(
        self, returns: np.ndarray, alphas: Sequence[float], warm_starts: WarmStarts
    ) -> list[FittedRule]:
        tail = distributions.block_tail(returns, alphas, self.block)
        return _rules(tail, blocks=len(returns) // self.block)

    def parameter_names(self) -> list[str]:
        return list(distributions.BLOCK_NAMES)

    def given(self, returns: np.ndarray, alpha: float, params: np.ndarray) -> FittedRule:
        check_positive_scale(params[1], distributions.BLOCK_NAMES)
        var, es = distributions.block_var_es(params, self.block, [alpha])
        return Constant(names=self.parameter_names(), params=params, figures=(var[0], es[0]))


def gpd(exceedances: int | None = None) -> Pareto:
    if exceedances is not None:
        check_count("exceedances", exceedances, distributions.MIN_EXCEEDANCES)
    return Pareto(
        name="gpd",
        title="Generalised Pareto tail of the returns",
        equation="V = threshold + scale ((alpha days / exceedances)^-shape - 1) / shape",
        source="Liu (2006), (5.7)",
        methods=("mle",),
        exceedances=exceedances,
    )


def gev(block: int = distributions.MONTH) -> Blocks:
    return Blocks(
        name="gev",
        title="Generalised extreme-value distribution of each block's worst return",
        equation="V = location + scale ((-block log(1 - alpha))^-shape - 1) / shape",
        source="Liu (2006), (5.6)",
        methods=("mle",),
        block=check_count("block", block, 2),
    )


def _rules(tail: distributions.Tail, **diagnostics: Any) -> list[FittedRule]:
    return [
        Constant(
            names=list(tail.names),
            params=tail.params,
            se=tail.se,
            diagnostics=diagnostics,
            problem=tail.problem,
            figures=var_es,
        )
        for var_es in zip(tail.var, tail.es, strict=True)
    ]
