"""Forecasters composed of a mean, a volatility recursion and a tail."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

from bayesvar.checks import check_choice, check_count
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecaster, by_name
from bayesvar.forecasters.combinations import Combined
from bayesvar.forecasters.tails import distributions
from bayesvar.forecasters.volatility import quantiles
from bayesvar.forecasters.volatility.forecaster import Volatility
from bayesvar.forecasters.volatility.spec import VolatilitySpec
from bayesvar.inference.registry import SAMPLERS
from bayesvar.models.base import About
from bayesvar.models.garch import RISKMETRICS, process
from bayesvar.models.garch_errors import NORMAL, SKEWED, STUDENT
from bayesvar.models.garch_variances import VARIANCES, Variance
from bayesvar.models.smooth_mixture import SMOOTH_MIXTURE

Builder = Callable[..., Forecaster]

# The cost of a fit grows with the square of the number of coefficients.
MAX_LAGS = 10
DECAY = 0.94
TAILS = {
    "n": "normal errors",
    "t": "Student-t errors",
    "skewt": "Hansen's skewed-t errors",
    "fhs": "filtered historical simulation",
    "gpd": "Pareto tail of the residuals",
    "gev": "block-extreme tail of the residuals",
}
# The other tails are read off the residuals of a fit with normal errors.
ERRORS = {
    "n": (NORMAL, quantiles.normal),
    "t": (STUDENT, quantiles.student),
    "skewt": (SKEWED, quantiles.skewed),
}


def _residual_tail(tail: str, exceedances: Any = None, block: Any = distributions.MONTH) -> Any:
    if exceedances is not None:
        check_count("exceedances", exceedances, distributions.MIN_EXCEEDANCES)
    return {
        "fhs": distributions.empirical_tail,
        "gpd": partial(distributions.pareto_tail, exceedances=exceedances),
        "gev": partial(distributions.block_tail, block=check_count("block", block, 2)),
    }.get(tail)


def _compose(
    name: str, about: About | Variance, tail: str, methods: tuple[str, ...], spec: VolatilitySpec
) -> Forecaster:
    return Volatility(
        name=f"{name}-{tail}",
        title=f"{about.title}, {TAILS[tail]}",
        equation=about.equation,
        source=about.source,
        methods=methods,
        spec=spec,
    )


def _estimated(variance: Variance, tail: str, ar: Any, **options: Any) -> Forecaster:
    errors, parametric_tail = ERRORS.get(tail, ERRORS["n"])
    own = process(variance, check_count("ar", ar, 0, MAX_LAGS), errors)
    spec = VolatilitySpec(own.model, parametric_tail, _residual_tail(tail, **options), process=own)
    return _compose(variance.name, variance, tail, ("mle", *SAMPLERS), spec)


def _riskmetrics(tail: str, decay: Any, **options: Any) -> Forecaster:
    if not (isinstance(decay, Real) and 0 < float(decay) < 1):
        raise InputError(
            f"decay is the weight of yesterday's variance, between 0 and 1; got {decay!r}. "
            f"{DECAY} is usual for daily returns."
        )
    residual_tail = _residual_tail(tail, **options)
    spec = VolatilitySpec(RISKMETRICS, quantiles.normal, residual_tail, given=(float(decay),))
    return _compose(RISKMETRICS.name, RISKMETRICS.about, tail, ("fixed",), spec)


def _family(variance: Variance) -> dict[str, Builder]:
    def plain(tail: str, ar: int = 0) -> Forecaster:
        return _estimated(variance, tail, ar)

    def pareto(ar: int = 0, exceedances: int | None = None) -> Forecaster:
        return _estimated(variance, "gpd", ar, exceedances=exceedances)

    def blocks(ar: int = 0, block: int = distributions.MONTH) -> Forecaster:
        return _estimated(variance, "gev", ar, block=block)

    tails: dict[str, Builder] = {
        "": partial(plain, "n"),
        **{f"-{tail}": partial(plain, tail) for tail in (*ERRORS, "fhs")},
        "-gpd": pareto,
        "-gev": blocks,
    }
    return {variance.name + suffix: builder for suffix, builder in tails.items()}


def _smooth_mixture() -> Forecaster:
    model = SMOOTH_MIXTURE
    return Volatility(
        name=model.name,
        title=model.about.title,
        equation=model.about.equation,
        source=model.about.source,
        methods=tuple(SAMPLERS),
        spec=VolatilitySpec(model, quantiles.mixture),
    )


def _combined(volatility: Any = "ogarch", extreme: Any = "gpd") -> Forecaster:
    singles = [name for name in BUILDERS if name != "combined"]
    check_choice("volatility model", str(volatility).partition("(")[0].strip(), singles)
    check_choice("extreme-value model", str(extreme).partition("(")[0].strip(), ("gpd", "gev"))
    return Combined(
        name="combined",
        title="The smaller VaR of a volatility model and an extreme-value model",
        equation="min(VaR of volatility, VaR of extreme)",
        source="Liu (2006), equation 7.1",
        methods=by_name(volatility).methods,
        volatility=by_name(volatility),
        extreme=by_name(extreme),
    )


BUILDERS: dict[str, Builder] = {
    "riskmetrics": lambda decay=DECAY: _riskmetrics("n", decay),
    "riskmetrics-fhs": lambda decay=DECAY: _riskmetrics("fhs", decay),
    "riskmetrics-gpd": lambda decay=DECAY, exceedances=None: _riskmetrics(
        "gpd", decay, exceedances=exceedances
    ),
    "riskmetrics-gev": lambda decay=DECAY, block=distributions.MONTH: _riskmetrics(
        "gev", decay, block=block
    ),
    **{name: build for v in VARIANCES.values() for name, build in _family(v).items()},
    "combined": _combined,
    "smooth-mixture": _smooth_mixture,
}
