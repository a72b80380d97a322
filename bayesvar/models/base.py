"""What a model is: named parameters with a prior, a first state and a step."""

import math
from collections import namedtuple
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

# A JAX array inside a compiled program; a NumPy array on its way in or out of one.
Array = Any
# A named tuple with one array for each parameter; every array has the batch's shape.
Coefficients = Any
# An array, or a tuple of arrays, with the batch's shape.
State = Any

# The training days that set the start of a recursion.
FIRST_DAYS = 300


class Shift(NamedTuple):
    """What an intercept of logarithms gains as the logarithm of a series' unit rises by 1."""

    series: int  # 0 for the returns, and then the columns of exog
    weight: float
    times: str | None  # the coefficient that multiplies the weight, if any


class Parameter(NamedTuple):
    """A coefficient and its weak normal prior, stated for series of scale 1.

    `units` is the power of the returns' unit that the coefficient carries: 1 for the intercept
    of VaR, 2 for the intercept of squared VaR, 0 for a ratio.
    """

    name: str
    mean: float
    sd: float
    units: float = 0
    bounds: tuple[float, float] | None = None  # of a ratio; they hold under every prior
    whole: bool = False  # the recursion rounds it to a whole number
    exog_units: tuple[float, ...] = ()  # like `units`, for the first columns of exog
    shifts: tuple[Shift, ...] = ()
    user_prior: Any = None  # in place of the normal one
    weak_sd: float | None = None  # in place of `sd` where the weak prior has Jeffreys' factor

    def per_exog(self, exog_scales: Sequence[Array]) -> Array:
        """What it is multiplied by when the columns of exog are so many times as large."""
        pairs = zip(exog_scales, self.exog_units, strict=False)
        return math.prod(scale**power for scale, power in pairs)


class Context(NamedTuple):
    """What a recursion may know of its first training days, in the units it is run in."""

    alpha: float
    percent: float  # the size of a return of 1%, going by the nearest power of ten
    quartiles: tuple[float, float]


class Day(NamedTuple):
    """What is known at the close of a day, and so may enter the next day's VaR."""

    ret: Array
    exog: Array  # or the tuple of the model's `inputs`

    @classmethod
    def of(cls, returns: Array, columns: Array) -> "Day":
        """A run of days, given its (day,) or (day, column) columns."""
        return cls(returns, columns if columns.ndim == 1 else tuple(columns.T))


def check_loss(ret: Array, var: Array, alpha: Array) -> Array:
    """The quantile (pinball) loss of a VaR given as a positive loss."""
    excess = ret + var
    return excess * jnp.where(excess < 0, alpha - 1, alpha)


def fz0_loss(
    ret: Array, var: Array, es: Array, alpha: Array, check: Callable[..., Array] = check_loss
) -> Array:
    """The loss of VaR and ES together, of Patton, Ziegel and Chen (2019)."""
    return (check(ret, var, alpha) - alpha * ret) / (alpha * es) + jnp.log(es) - 1


def numpy_for(*values: Array) -> Any:
    """NumPy, or `jax.numpy` if a value is JAX's. Data are prepared by the same code in both."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def empirical_var(returns: Array, alpha: Array) -> Array:
    """Minus the empirical quantile of the first 300 returns, as in Engle and Manganelli."""
    head, xp = returns[:FIRST_DAYS], numpy_for(returns)
    rank = len(head) * alpha + 0.5  # halves round up, even if `alpha` was rounded down
    rank = rank * (1 + 3e-7) if isinstance(rank, jax.Array) else int(rank + 1e-9)
    return -xp.sort(head)[xp.maximum(xp.asarray(rank, int), 1) - 1]


def lagged(values: Array, lag: int) -> Array:
    """The values of `lag` days before, and zero before the first day."""
    return numpy_for(values).concatenate([np.zeros(lag, values.dtype), values])[: len(values)]


def _same(_: Coefficients, value: State) -> State:
    return value


def _anywhere(b: Coefficients) -> Array:
    return jnp.full(jnp.shape(b[0]), True)


class Data(NamedTuple):
    """What a recursion reads besides yesterday's return.

    The arrays given to `initial_value`, `exog_scales` and `inputs` may be NumPy's or JAX's.

    Attributes:
        initial_value: (training returns, alpha) -> the number that starts the recursion, from
            the first `FIRST_DAYS` of them.
        exog_columns: how many exogenous series it takes.
        exog_scales: for each of them, (its training values, the returns' unit) -> what it is
            divided by during a fit. Without these the series keep their own units.
        inputs: (returns, exogenous values as (day, column), context) -> the columns that `step`
            finds in `day.exog`. A day's row may not depend on later days.
        check: (training returns, their exogenous values) -> None, raising `InputError` for
            data that cannot identify the coefficients.
    """

    initial_value: Callable[[Array, float], Array] = empirical_var
    exog_columns: int = 0
    exog_scales: tuple[Callable[[Array, Array], Array], ...] = ()
    inputs: Callable[[Array, Array, Context], list[Any]] | None = None
    check: Callable[[np.ndarray, np.ndarray], None] | None = None


class Score(NamedTuple):
    """How a day is scored, if not by the check (pinball) loss of one VaR.

    That loss stands for the Skewed-Laplace (asymmetric Laplace) likelihood.

    Attributes:
        neg_log_density: (coefficients, a day's state, that day) -> minus the day's log density.
        calibrates_density: whether that density is a working likelihood too, and so needs
            calibration.
        forecast_outputs: (coefficients, a day's state) -> the arrays that describe the day, if
            they are not VaR and ES.
        scored: (a day) -> a (return, weight) for each of the outputs, if they are the VaRs of
            several series and the loss is their weighted sum. `var` is then the smallest.
        total: (the last state, the summed loss, the days) -> the loss to minimise, if it is not
            that sum.
        extra_log_density: (the last state) -> a further term of the log likelihood, which the
            state has summed. It is a true likelihood, so calibration leaves it alone.
    """

    neg_log_density: Callable[[Coefficients, State, Day], Array] | None = None
    calibrates_density: bool = False
    forecast_outputs: Callable[[Coefficients, State], tuple[Array, ...]] | None = None
    scored: Callable[[Day], list[tuple[Array, Array]]] | None = None
    total: Callable[[State, Array, Array], Array] | None = None
    extra_log_density: Callable[[State], Array] | None = None


class Hints(NamedTuple):
    """What samplers and searches should know of a recursion.

    Attributes:
        smooth: whether the loss has a useful gradient.
        unimodal: False if the posterior is known to have modes that importance sampling may miss.
        recursive: whether VaR feeds on itself, and so can run away.
        costly: whether a day takes several exponentials or logarithms, which a CPU compiles and
            runs faster without unrolling.
        degree: 1 if the state is VaR, and 2 if it is squared VaR.
        persistence: (coefficients) -> how slowly the recursion forgets, if `persistence_of`
            cannot tell that from the step.
        starts: (coefficients drawn from the prior) -> better places to begin a search.
        regions: (context) -> (region, 2, parameter) lower and upper bounds of boxes that an
            optimiser must search one by one.
        stand_in: the same recursion at a known level, to be probed if its own is being traced.
    """

    smooth: bool = True
    unimodal: bool = True
    recursive: bool = True
    costly: bool = False
    degree: int = 1
    persistence: Callable[[Coefficients], Array] | None = None
    starts: Callable[[Coefficients], list[Array]] | None = None
    regions: Callable[[Context], np.ndarray] | None = None
    stand_in: "Model | None" = None


class About(NamedTuple):
    """What `bayesvar models` says of a model."""

    title: str = ""
    equation: str = ""
    source: str = ""


@dataclass(frozen=True, eq=False)
class Model:
    """A recursion for VaR. Its functions act element by element, so any batch shape works.

    Seven fields state the recursion, and the first three are enough if the state is VaR itself.
    The four groups after them hold what only some models need.

    Attributes:
        name: what tables and saved fits call it.
        parameters: the coefficients, with their priors.
        step: (coefficients, yesterday's state, yesterday) -> today's state.
        start: (coefficients, the initial value, by default a VaR) -> the first day's state.
        var: (coefficients, a day's state) -> that day's VaR, as a positive loss. A model of the
            whole distribution gives its volatility instead.
        es: (coefficients, a day's state) -> that day's ES, if the model has one of its own.
        stable: (coefficients) -> whether the recursion forgets its start. No prior
            gives weight to coefficients that do not.
    """

    name: str
    parameters: tuple[Parameter, ...]
    step: Callable[[Coefficients, State, Day], State]
    start: Callable[[Coefficients, Array], State] = _same
    var: Callable[[Coefficients, State], Array] = _same
    es: Callable[[Coefficients, State], Array] | None = None
    stable: Callable[[Coefficients], Array] = _anywhere

    data: Data = field(default_factory=Data)
    score: Score = field(default_factory=Score)
    hints: Hints = field(default_factory=Hints)
    about: About = field(default_factory=About)

    @property
    def has_es(self) -> bool:
        return self.es is not None

    @property
    def is_working(self) -> bool:
        """Whether the likelihood is a device for estimation, and not the returns' own."""
        return self.score.neg_log_density is None or self.score.calibrates_density

    def columns(self, returns: Array, exog: Array, context: Context) -> Array:
        """What `day.exog` holds, as (day,) or (day, column)."""
        if self.data.inputs is None:
            return exog
        columns = self.data.inputs(returns, exog.reshape(len(returns), -1), context)
        xp = numpy_for(returns)
        return xp.column_stack([xp.broadcast_to(column, len(returns)) for column in columns])

    def day_loss(self, b: Coefficients, state: State, day: Day, alpha: Array) -> Array:
        if self.score.neg_log_density is None:
            return self.summed(lambda ret, var: check_loss(ret, var, alpha), b, state, day)
        return self.score.neg_log_density(b, state, day)

    def extra_log_density(self, last: State) -> Array:
        """The score's further term, with minus infinity in place of NaN."""
        if self.score.extra_log_density is None:
            return 0.0
        term = self.score.extra_log_density(last)
        return jnp.where(term < jnp.inf, term, -jnp.inf)

    def summed(
        self, loss: Callable[[Array, Array], Array], b: Coefficients, state: State, day: Day
    ) -> Array:
        """A loss of a return and its VaR, over all the series that are scored on a day."""
        if self.score.scored is None or self.score.forecast_outputs is None:
            return loss(day.ret, self.var(b, state))
        pairs = zip(self.score.scored(day), self.score.forecast_outputs(b, state), strict=True)
        return reduce(jnp.add, (weight * loss(ret, var) for (ret, weight), var in pairs))

    def outputs(self, b: Coefficients, state: State) -> Array:
        """What a forecast needs from a day's state, as (output, ...)."""
        if self.score.forecast_outputs is not None:
            values = self.score.forecast_outputs(b, state)
        else:
            values = tuple(read(b, state) for read in (self.var, self.es) if read is not None)
        return jnp.stack(jnp.broadcast_arrays(*values))

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def named(self, params: Iterable[Array]) -> Coefficients:
        """Name the rows of a (parameter, ...) array."""
        return self._tuple(*params)

    def in_units(
        self, params: Iterable[Array], unit: Array, exog_scales: Sequence[Array] = ()
    ) -> Coefficients:
        """The same model's coefficients for returns that are `unit` times as large, and columns
        of exog that are `exog_scales` times as large."""
        b, scales = self.named(params), (unit, *exog_scales)

        def gain(shift: Shift) -> Array:
            scale = scales[shift.series] if shift.series < len(scales) else 1.0
            weight = shift.weight * (getattr(b, shift.times) if shift.times else 1)
            return weight * numpy_for(scale).log(scale)

        return self.named(
            sum(map(gain, p.shifts), row * (unit**p.units * p.per_exog(exog_scales)))
            for p, row in zip(self.parameters, b, strict=True)
        )

    @cached_property
    def _tuple(self) -> Any:
        return namedtuple("Coefficients", self.names)
