"""Notice forecasts that would be scored without complaint, and wrongly.

What cannot be right is an error. What is only unlikely is a warning.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.evaluation.losses import Floats, find_hits

MIN_DAYS = 20  # fewer say too little about the size and shape of the returns
UNITS_FACTOR = 15  # beyond a bad model's error, and well short of percent against fractions
LEAK_CORRELATION = 0.45  # honest forecasts are near 0; GARCH dated a day early is near 1
LEAK_ERRORS = 5  # standard errors of that correlation, so that short samples raise no alarm
# Neighbouring sums of h days have a correlation of 1 - 1 / h. Stale prices give up to about 0.3.
OVERLAP_CORRELATION, OVERLAP_ERRORS = 0.35, 4
LONGEST_SOUGHT = 65  # days of overlap: a quarter


def describe_days(labels: pd.Index) -> str:
    """Such as '3 days (the first is 2020-01-06)'."""
    if len(labels) == 1:
        return f"1 day ({_label(labels[0])})"
    return f"{len(labels)} days (the first is {_label(labels[0])})"


def describe_span(labels: pd.Index) -> str:
    """Such as '2020-01-06 to 2020-12-31'."""
    return f"{_label(labels[0])} to {_label(labels[-1])}"


def _label(label: object) -> str:
    """With the time of day and the zone, which are often why two dates do not match."""
    return str(label).removesuffix(" 00:00:00")


def screen(days: pd.DataFrame, alpha: float, sign: int, horizon: int, where: str = "") -> None:
    """Check aligned days, whose `return` is the market's times `sign`. `where` opens a message."""
    try:
        findings = list(_findings(days, alpha, sign, horizon))
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    for finding in findings:
        warn(f"{where}{finding}", DataWarning)


def _findings(days: pd.DataFrame, alpha: float, sign: int, horizon: int) -> Iterator[str]:
    forecast = _having(days, "var")
    if forecast.empty:
        raise InputError("var must hold forecasts, but is NaN on every day. Check how it was made.")
    known = _having(forecast, "return")
    if known.empty:
        raise InputError("No day has both a return and a VaR. Check the dates of both.")
    returns, var, es = (known[name].to_numpy() for name in ("return", "var", "es"))
    for name, faulty, fix in (
        ("returns", np.isinf(returns), "Write NaN for one that is not known."),
        ("var", np.isinf(var), "Write NaN for a forecast that failed."),
        ("es", np.isinf(es), "Write NaN for a forecast that failed."),
    ):
        if faulty.any():
            where = describe_days(known.index[faulty])
            raise InputError(f"{name} must be finite, but is not on {where}. {fix}")
    _refuse_prices(sign * returns, var)
    yield from _check_sign(returns, var, known.index)
    if len(known) >= MIN_DAYS:
        yield from _check_units(returns, var, alpha)
        yield from _check_timing(returns, var)
        yield from _check_overlap(returns, horizon)
    yield from _check_shortfall(known)
    if len(forecast) < len(days):
        yield _describe_missing(days, horizon)
    if len(known) < len(forecast):
        basel = ", and the Basel rules count each as an exception" * (horizon == 1)
        yield (
            f"The return is missing on {describe_days(forecast.index[forecast['return'].isna()])} "
            f"with a VaR. The tests leave them out{basel}. If the market was shut, drop those "
            "days' forecasts."
        )


def _having(days: pd.DataFrame, column: str) -> pd.DataFrame:
    absent = np.isnan(days[column].to_numpy())
    return days[~absent] if absent.any() else days


def _describe_missing(days: pd.DataFrame, horizon: int) -> str:
    missing = days["var"].isna()
    late = int((missing & (~missing).cummax()).sum())
    text = (
        f"var is missing on {describe_days(days.index[missing])} of the {len(days)} with a "
        "return. The tests leave them out"
    )
    if not late:
        return f"{text}, and the backtest starts at the first VaR."
    if horizon == 1:
        those = "each" if late == missing.sum() else f"the {late} after the first VaR each"
        text += f"; the Basel zone, multipliers and capital count {those} as an exception"
    return (
        f"{text}. If the forecasts failed in a crisis the tests flatter the model; if the dates "
        "do not line up, mend them."
    )


def _refuse_prices(returns: Floats, var: Floats) -> None:
    if returns.size < MIN_DAYS or returns.min() <= 0 or np.median(var) <= 0:
        return
    if 0 < np.median(np.abs(np.diff(returns))) < 0.1 * np.median(returns):
        raise InputError(
            f"returns look like prices: all are positive ({returns.min():.4g} to "
            f"{returns.max():.4g}) and each is close to the last. Pass returns, such as "
            "100 * np.log(prices).diff()."
        )


def _check_sign(returns: Floats, var: Floats, labels: pd.Index) -> Iterator[str]:
    if np.median(var) < 0 and find_hits(returns, var).mean() > 0.5:
        raise InputError(
            f"var must be a positive loss, but looks like a negative quantile: its median is "
            f"{np.median(var):.4g}. Pass -var (and -es); do not take absolute values."
        )
    if np.any(var < 0):
        yield (
            f"var is negative on {describe_days(labels[var < 0])}, which forecasts a gain even "
            "in the tail. It is scored as given: check the model on those days."
        )


def _check_units(returns: Floats, var: Floats, alpha: float) -> Iterator[str]:
    typical = float(np.median(var))
    quantile = float(np.quantile(np.abs(returns), 1 - 2 * alpha))
    ceiling = UNITS_FACTOR * max(quantile, float(returns.std()))
    too_small = typical < quantile / UNITS_FACTOR and find_hits(returns, var).mean() > 2 * alpha
    if typical > 0 and quantile > 0 and (too_small or typical > ceiling):
        yield (
            f"var seems to be in other units than the returns: its median is {typical:.4g}, "
            f"where the returns suggest about {quantile:.4g}. Put both in percent, both in "
            "fractions or both in money; until then the figures mean nothing."
        )


def _check_timing(returns: Floats, var: Floats) -> Iterator[str]:
    """A forecast made before a day cannot move with that day's surprise."""
    if var.min() <= 0:
        return
    change, surprise = var[1:] / var[:-1], returns[1:] / var[1:]
    correlation = max(
        _rank_correlation(change, np.abs(surprise)), abs(_rank_correlation(change, surprise))
    )
    if correlation > max(LEAK_CORRELATION, LEAK_ERRORS / np.sqrt(change.size)):
        yield (
            f"The dates do not seem to line up: var moves with the return of its own day (rank "
            f"correlation {correlation:.2f}), which a forecast cannot know. If it is dated by "
            "the day it was made, pass var.shift(1), so that it is dated by the day it is for."
        )


def _check_overlap(returns: Floats, horizon: int) -> Iterator[str]:
    """Notice returns that overlap by more or less than `horizon` says."""
    correlation = _rank_correlation(returns[1:], returns[:-1])
    noise = OVERLAP_ERRORS / np.sqrt(returns.size)
    fact = f"each has a rank correlation of {correlation:.2f} with the last"
    if correlation > max(OVERLAP_CORRELATION, noise):
        span, clear = _summed_days(returns)
        if horizon == 1 or (clear and span > horizon):
            yield (
                f"The returns seem to overlap, as sums of {span} days would: {fact}. Tests at a "
                f"horizon of {horizon} then reject correct forecasts. If they are such sums, pass "
                f"horizon={span} (--horizon {span})."
            )
    elif horizon > 1 and correlation < min(OVERLAP_CORRELATION, 1 - 1 / horizon - noise):
        yield (
            f"The returns do not overlap as sums of {horizon} days would: {fact}. For daily log "
            f"returns pass returns.rolling({horizon}).sum(). For periods that follow one another, "
            "leave the horizon out."
        )


def _summed_days(returns: Floats) -> tuple[int, bool]:
    """How many days each return sums, and whether that is clear.

    A day enters the sum, and h days later leaves it: changes h days apart correlate by -0.5.
    """
    changes = np.diff(returns)
    changes = np.sign(changes) * np.sqrt(np.abs(changes))  # so that no one day decides
    lags = np.arange(2, min(LONGEST_SOUGHT, changes.size // 2) + 1)
    products = np.array([changes[lag:] @ changes[:-lag] for lag in lags]) / (changes @ changes)
    return int(lags[products.argmin()]), bool(products.min() < -OVERLAP_CORRELATION)


def _rank_correlation(first: Floats, second: Floats) -> float:
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(_ranks(first), _ranks(second))[0, 1])


def _ranks(values: Floats) -> Floats:
    """Equal values share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[which])


def _check_shortfall(days: pd.DataFrame) -> Iterator[str]:
    known = _having(days, "es")
    if known.empty:
        return
    es, var = float(known["es"].median()), float(known["var"].median())
    if es < 0 < var:
        raise InputError(f"es must be a positive loss, like var; its median is {es:.4g}. Pass -es.")
    below = known.index[known["es"] < known["var"] - 1e-6 * known["var"].abs()]
    if len(below):
        yield (
            f"es is below var on {describe_days(below)}, which a mean loss beyond VaR cannot be. "
            "Check that both have the same alpha and units, and are not swapped."
        )
    elif var > 0 and es > UNITS_FACTOR * var:
        yield (
            f"es seems to be in other units than var: their medians are {es:.4g} and {var:.4g}. "
            "Put both in the units of the returns."
        )
    if len(known) < len(days):
        yield (
            f"es is missing on {describe_days(days.index[days['es'].isna()])} with a VaR. The ES "
            f"figures cover the other {len(known)}: give es the same dates as var."
        )
