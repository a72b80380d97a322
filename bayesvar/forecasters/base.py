"""The interface at which recursions, and forecasters that have none, meet the rest.

Everything here is NumPy, for a long position, in the units of the sample's returns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesvar.engine.batch import on_a_core
from bayesvar.errors import InputError
from bayesvar.inference.inputs import Sample, Settings, Windows
from bayesvar.inference.plain import Saved

__all__ = ["Estimate", "Forecaster", "Forecasts", "Sample", "Settings", "Tick", "Windows"]

# Called with the number of forecasts (days times levels) just finished, from any thread.
Tick = Callable[[float], None]

FORECAST_COLUMNS = ("var", "var_low", "var_high", "es", "es_low", "es_high")
NOT_CAVIAR = (
    "This needs a CAViaR model of one series, such as as or tcav, without the options ar and "
    "fit_alpha."
)
NOT_SIMULATED = (
    "This model cannot be simulated over several days. Use horizon=1, or a CAViaR or GARCH model "
    "such as as or gjr-t."
)


def by_name(name: str) -> "Forecaster":
    """A registered forecaster. The import is late because the registry imports every family."""
    from bayesvar.forecasters.registry import get_forecaster

    return get_forecaster(name)


class Forecasts(NamedTuple):
    """Forecasts for a run of days. A figure that does not apply, or has failed, is NaN."""

    var: np.ndarray
    var_low: np.ndarray
    var_high: np.ndarray
    es: np.ndarray
    es_low: np.ndarray
    es_high: np.ndarray
    status: np.ndarray  # ok, unconverged, nonpositive or failed

    @classmethod
    def of(
        cls,
        var: Any,
        *,
        low: Any = np.nan,
        high: Any = np.nan,
        es: Any = np.nan,
        es_low: Any = np.nan,
        es_high: Any = np.nan,
        converged: Any = True,
    ) -> "Forecasts":
        """Build forecasts from numbers and arrays that broadcast, and give each its status."""
        figures = np.array(
            np.broadcast_arrays(np.atleast_1d(var), low, high, es, es_low, es_high), float
        )
        failed = ~np.isfinite(figures[0])
        figures[:, failed] = np.nan
        faults = [failed, figures[0] <= 0, ~np.broadcast_to(converged, failed.shape)]
        status = np.select(faults, ["failed", "nonpositive", "unconverged"], "ok")
        return cls._make([*figures, status])

    def scaled_to(self, var: np.ndarray, es: np.ndarray, most: float = np.inf) -> "Forecasts":
        """Another VaR and ES, up to `most`, with intervals in the same proportions."""
        with np.errstate(all="ignore"):
            figures = {
                "var": var,
                "low": var * self.var_low / self.var,
                "high": var * self.var_high / self.var,
                "es": es,
                "es_low": es * self.es_low / self.es,
                "es_high": es * self.es_high / self.es,
            }
        capped = {name: np.minimum(values, most) for name, values in figures.items()}
        return Forecasts.of(**capped, converged=self.status == "ok")

    @classmethod
    def joined(cls, parts: Sequence["Forecasts"]) -> "Forecasts":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Rolling(NamedTuple):
    """The forecasts that a backtest asks of a model.

    The sample may reach past a window's date; nothing from that date on may touch its forecast.
    """

    sample: Sample
    alphas: Sequence[float]
    windows: Windows
    settings: Settings
    level: float  # the probability of the intervals
    tick: Tick


class Horizon(NamedTuple):
    """How many days a return covers, and how they join: summed, or compounded on `capital`."""

    days: int
    capital: float | None = None
    sign: int = 1  # -1 if forecasters see a short position's gains
    levered: bool = False

    @property
    def largest_loss(self) -> float:
        return self.capital if self.capital and self.sign > 0 and not self.levered else np.inf


class Ahead(NamedTuple):
    """Forecasts made on each of a run of days: the next day's VaR, and a horizon's VaR and ES."""

    next_day: np.ndarray
    var: np.ndarray
    es: np.ndarray


class PureFunctions(NamedTuple):
    """A recursion as functions of JAX arrays in the user's units, which may all be traced.

    Attributes:
        outputs: (params, returns, alpha, **inputs) -> (day + 1, output): VaR, then any ES of its
            own.
        log_density: (params, returns, alpha, power, **inputs) -> the log posterior, up to a
            constant.
        inputs: the names that `**inputs` may have. Each is by day, as in a `Sample`.
    """

    outputs: Callable[..., Any]
    log_density: Callable[..., Any]
    inputs: tuple[str, ...] = ()


class Estimate(ABC):
    """A forecaster trained on a whole sample, for one level. It never changes.

    Attributes:
        method: how it was estimated.
        names: of the coefficients, in the order of `params` and `se`.
        draws: from the posterior as (parameter, chain, draw), if there is one.
        diagnostics: figures that show the fit's health.
        problems: sentences that say why the fit cannot be trusted, and what to try.
    """

    method: str
    names: list[str]
    params: np.ndarray
    se: np.ndarray
    draws: np.ndarray | None = None
    diagnostics: dict[str, Any]
    problems: list[str]

    @property
    def doubts(self) -> list[str]:
        """Sentences on what the next day's forecast takes on trust in the latest data."""
        return []

    @abstractmethod
    def path(self) -> np.ndarray:
        """The fitted VaR of each day of the sample; NaN on days that only start the model."""

    async def precompute(self, paths: bool) -> None:  # noqa: B027
        """Work out now, in one batch with other fits, what `forecast` will need.

        With `paths`, also what `path`, `path_at_params` and `se` will.
        """

    def path_at_params(self) -> np.ndarray:
        """The VaR at `params`, which for a posterior differs from the mean of the draws' VaR."""
        return self.path()

    def paths_by_draw(self, params: np.ndarray, days: slice) -> np.ndarray | None:
        """For some (parameter, draw) `draws`, the VaR and any ES of the model's own as (figure,
        day, draw), or None. `days` picks among the sample's and the day after them."""
        return None

    def sample_stats(self) -> dict[str, np.ndarray]:
        """The sampler's statistics for each of `draws`, under arviz's names."""
        return {}

    def sandwich(self, bandwidth: str) -> np.ndarray:
        """The covariance of a check-loss optimum at `params`."""
        raise InputError(NOT_CAVIAR)

    @abstractmethod
    def forecast(self, level: float) -> Forecasts:
        """The day after the sample, with an interval of probability `level` if there is one."""

    def ahead(self, horizon: Horizon, alpha: float, level: float) -> Forecasts:
        """The sum of the returns of the horizon's days."""
        raise InputError(NOT_SIMULATED)

    def ahead_each_day(self, sample: Sample, horizon: Horizon, alpha: float) -> Ahead:
        """A cheaper `ahead`, for backtests: fewer paths, with the coefficients held at `params`.

        `sample` continues this estimate's. There is a forecast from the end of the training days,
        and one after each further day.
        """
        raise InputError(NOT_SIMULATED)

    @abstractmethod
    def update(self, sample: Sample) -> "Estimate":
        """The estimate for a sample that continues this one's by at least a day."""

    async def update_async(self, sample: Sample) -> "Estimate":
        """`update`, beside those of other estimates. One that can join their batch overrides it."""
        return await on_a_core(lambda: self.update(sample))

    @abstractmethod
    def saved(self) -> Saved:
        """What `Forecaster.restore` needs, as plain data. Its keys are part of the file format."""


@dataclass(frozen=True, kw_only=True)
class Forecaster(ABC):
    """A way to forecast VaR.

    Attributes:
        methods: the estimation methods that it takes, the default first.
        exog_columns: how many exogenous series it takes.
        counts_hits: whether it learns the quantile from the hits alone, and so needs several.
        inputs: the names of what it reads in `Sample.inputs`.
        inputs_off: those that one of its options has switched off, which a user may still pass.
        has_learnt_prior: whether it takes a `LearntPrior`.
        has_news_curve: whether its fits give `Fit.news_impact`.
        registered: whether its name is enough to build it again.
    """

    name: str
    title: str
    equation: str
    source: str
    methods: tuple[str, ...]
    exog_columns: int = 0
    counts_hits: bool = False
    inputs: tuple[str, ...] = ()
    inputs_off: tuple[str, ...] = ()
    has_learnt_prior: bool = False
    has_news_curve: bool = False
    registered: bool = False

    @property
    def needs_exog(self) -> bool:
        return self.exog_columns > 0

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Travel to other processes by name, so that each builds and compiles a model once."""
        if not self.registered:
            return super().__reduce_ex__(protocol)
        return by_name, (self.name,)

    def own(self, sample: Sample) -> Sample:
        """What it reads of a sample that serves other models too."""
        exog, count = sample.exog, self.exog_columns
        if not count:
            exog = np.zeros(len(exog))
        elif exog.ndim == 2:
            exog = exog[:, 0] if count == 1 else exog[:, :count]
        inputs = {name: values for name, values in sample.inputs.items() if name in self.inputs}
        return Sample(sample.returns, exog, inputs)

    @abstractmethod
    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        """Train on the whole sample. `settings.method` is one of `methods`.

        It is a coroutine, so that many fits share their compiled calls: see `engine.batch`.
        """

    @abstractmethod
    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        """Forecast the windows' dates at each level. A window that fails costs only its days."""

    @abstractmethod
    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        """The estimate that gave `saved`, with nothing estimated. No settings means `fix`."""

    def functions(self) -> PureFunctions:
        """The code that the engine runs, for `bayesvar.functions`."""
        raise InputError(
            f"{self.name} is no plain recursion, so it has no pure functions. Choose a model such "
            "as as, har or gjr-t."
        )

    def parameter_names(self) -> list[str]:
        """The coefficients that `fix` takes."""
        return []

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        """An estimate at given coefficients. Called only if there are `parameter_names`."""
        raise NotImplementedError


def with_default_method(settings: Settings, forecaster: Forecaster) -> Settings:
    """The settings for a part of a combined forecaster, which keeps its own method."""
    unwanted = settings.has_learnt_prior and not forecaster.has_learnt_prior
    prior = "weak" if unwanted else settings.prior
    return replace(settings, method=forecaster.methods[0], prior=prior)


def rearrange(alphas: Sequence[float], values: np.ndarray) -> np.ndarray:
    """Sort (level, ...) values so that they rise as alpha falls. NaN stays where it is.

    The true quantiles are in that order, so sorting never moves the estimates away from them.
    """
    order = np.argsort(alphas)[::-1]
    ranked = values[order]
    known = ~np.isnan(ranked)
    filled = np.take_along_axis(np.sort(ranked, axis=0), np.cumsum(known, axis=0) - 1, axis=0)
    return np.asarray(np.where(known, filled, np.nan)[np.argsort(order)])


def rearrange_forecasts(
    alphas: Sequence[float], figures: np.ndarray, status: np.ndarray
) -> np.ndarray:
    """The same for (alpha, column, ...) values in `FORECAST_COLUMNS`, keeping ES above VaR.

    A flagged forecast takes no part, so that its number never appears under a sound status.
    """
    sound = np.expand_dims(status == "ok", 1)
    result = np.where(sound, rearrange(alphas, np.where(sound, figures, np.nan)), figures)
    result[:, 3] = np.maximum(result[:, 3], result[:, 0])
    return result
