"""CAViaR recursions as forecasters. A builder's keyword arguments are its model's options."""

from collections.abc import Callable
from typing import cast

from bayesvar.checks import check_flag
from bayesvar.forecasters.base import Forecaster, by_name
from bayesvar.forecasters.caviar.ar_prefilter import filtered
from bayesvar.forecasters.caviar.caesar import caesar
from bayesvar.forecasters.caviar.evt import FIT_ALPHA, extreme
from bayesvar.forecasters.caviar.forecaster import Caviar
from bayesvar.forecasters.caviar.gas import gas_1f
from bayesvar.forecasters.caviar.realised import realised_es
from bayesvar.models import absolute, adaptive, direct, extra_terms, indirect, joint_es, threshold
from bayesvar.models.base import Model

__all__ = ["BUILDERS", "Caviar"]


def _with_lags(model: Model) -> Callable[..., Forecaster]:
    def build(var_lags: int = 1, return_lags: int = 1, regressors: int = 0) -> Forecaster:
        wider = extra_terms.with_regressors(
            extra_terms.with_return_lags(model, return_lags), regressors
        )
        return Caviar.of(extra_terms.with_var_lags(wider, var_lags))

    return build


def _with_threshold(model: Model) -> Callable[..., Forecaster]:
    def build(estimate_threshold: bool = False, regressors: int = 0) -> Forecaster:
        check_flag("estimate_threshold", estimate_threshold)
        chosen = threshold.with_estimated_threshold(model) if estimate_threshold else model
        return Caviar.of(extra_terms.with_regressors(chosen, regressors))

    return build


def _with_regressors(model: Model) -> Callable[..., Forecaster]:
    return lambda regressors=0: Caviar.of(extra_terms.with_regressors(model, regressors))


def _threshold_garch(
    normalised: bool = True, ar: int = 0, fit_alpha: float | None = None
) -> Forecaster:
    return filtered(Caviar.of(direct.threshold_garch(normalised), "pinball"), ar, fit_alpha)


def _mixture_garch(ar: int = 0, fit_alpha: float | None = None) -> Forecaster:
    return filtered(Caviar.of(direct.MIXTURE_GARCH, "two-stage"), ar, fit_alpha)


def _joint(model: Model) -> Callable[..., Forecaster]:
    def build(form: str = "multiple", regressors: int = 0) -> Forecaster:
        joint = joint_es.with_shortfall(model, form)
        return Caviar.of(extra_terms.with_regressors(joint, regressors))

    return build


def _extreme(name: str) -> Callable[..., Forecaster]:
    def build(fit_alpha: float = FIT_ALPHA) -> Forecaster:
        return extreme(cast(Caviar, by_name(name)), fit_alpha)

    return build


BUILDERS: dict[str, Callable[..., Forecaster]] = {
    "sav": _with_lags(absolute.SAV),
    "as": _with_lags(absolute.AS),
    "ig": _with_lags(indirect.IG),
    "aav": _with_regressors(absolute.AAV),
    "adaptive": lambda hard=False: Caviar.of(adaptive.adaptive(hard)),
    "psa": lambda: Caviar.of(adaptive.PSA),
    "tcav": _with_threshold(threshold.TCAV),
    "tcavx": _with_regressors(threshold.TCAVX),
    "tig": _with_threshold(threshold.TIG),
    "threshold-garch": _threshold_garch,
    "mixture-garch": _mixture_garch,
    **{f"{m.name}-es": _joint(m) for m in (absolute.SAV, absolute.AS, threshold.TCAV)},
    "gas-1f": gas_1f,
    "caesar": caesar,
    "realised-es": realised_es,
    **{
        f"{name}-evt": _extreme(name) for name in ("sav", "as", "ig", "aav", "tcav", "tcavx", "tig")
    },
}
