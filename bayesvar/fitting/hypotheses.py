"""Tests and curves for a fitted CAViaR model: the work behind those methods of `Fit`."""

import ast
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvar.checks import check_choice, check_count
from bayesvar.errors import InputError, UndefinedTestWarning, warn
from bayesvar.forecasters.base import NOT_CAVIAR, Estimate

if TYPE_CHECKING:
    from bayesvar.inference.pinball.asymptotics import Asymptotics

NEWS_POINTS, MAX_NEWS_DRAWS = 201, 4096


def point_of(estimate: Estimate) -> "Asymptotics":
    from bayesvar.forecasters.caviar.estimates import CaviarEstimate

    if not isinstance(estimate, CaviarEstimate):
        raise InputError(NOT_CAVIAR)
    return estimate.point


def covariance(estimate: Estimate, bandwidth: str | None) -> np.ndarray:
    if estimate.draws is not None and bandwidth is None:
        return np.atleast_2d(np.cov(estimate.draws.reshape(len(estimate.names), -1)))
    return estimate.sandwich(bandwidth or "2004")


def wald(estimate: Estimate, restrictions: Any, bandwidth: str | None) -> pd.Series:
    from bayesvar.inference.pinball.asymptotics import inverse

    matrix, values = read_restrictions(restrictions, estimate.names)
    used = matrix.any(axis=0)
    spread = (
        matrix[:, used] @ covariance(estimate, bandwidth)[np.ix_(used, used)] @ matrix[:, used].T
    )
    gap = matrix @ estimate.params - values
    return _chi_squared("wald", gap @ inverse(spread) @ gap, len(values))


def lagrange_multiplier(estimate: Estimate, restrictions: Any, seed: int) -> pd.Series:
    point = point_of(estimate)
    matrix, values = read_restrictions(restrictions, estimate.names)
    restricted = point.restricted(matrix, values, check_count("seed", seed, 0))
    testable = restricted.gradient[:, matrix.any(axis=0)].any(axis=0).all()
    return _chi_squared(
        "lm", restricted.score_statistic(matrix) if testable else np.nan, len(values)
    )


def in_sample_dq(estimate: Estimate, lags: int, extra: np.ndarray, bandwidth: str) -> pd.Series:
    """A constant and VaR are left out: estimation has already made the hits orthogonal to them."""
    from bayesvar.evaluation.dynamic_quantile import quadratic_form, regression

    point = point_of(estimate)
    if not 0 < check_count("lags", lags, 0) + extra.shape[1] < len(extra) / 2:
        raise InputError(
            "The DQ test needs a regressor, and far fewer of them than days. Set lags."
        )
    if not np.isfinite(extra[lags:]).all():
        raise InputError(f"extra must be finite on every training day after the first {lags}.")
    hits, design = regression(point.residuals < 0, extra[lags:], lags, point.alpha)
    left = point.unexplained(design, bandwidth)
    form, rank = quadratic_form(design.T @ hits, left.T @ left)
    defined = np.isfinite(left).all() and np.ptp(hits) > 0
    return _chi_squared(
        "dq", form / (point.alpha * (1 - point.alpha)) if defined else np.nan, int(rank)
    )


def read_extra(extra: Any, index: pd.Index) -> np.ndarray:
    """Users' regressors as (day, regressor). Those with dates are aligned on them."""
    if extra is None:
        return np.empty((len(index), 0))
    table = pd.DataFrame(extra)
    if isinstance(table.index, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        table = table.reindex(index)
    if len(table) != len(index):
        raise InputError(f"extra needs a row for each of {len(index)} days; got {len(table)}.")
    return table.to_numpy(float)


def news_impact(estimate: Estimate, gains: Any, var: Any, level: float) -> pd.DataFrame:
    point = point_of(estimate)
    var = np.median(estimate.path()) if var is None else var
    if not (np.ndim(var) == 0 and var > 0):
        raise InputError(f"var is yesterday's VaR, one positive number; got {var!r}.")
    gains = np.linspace(-2 * var, 2 * var, NEWS_POINTS) if gains is None else gains
    draws = estimate.params if estimate.draws is None else estimate.draws
    draws = draws.reshape(len(estimate.names), -1)
    curves = point.next_var(draws[:, :: -(-draws.shape[1] // MAX_NEWS_DRAWS)].copy(), var, gains)
    table = pd.DataFrame(curves.T, columns=pd.Index(gains, name="return"))
    low, high = (table.quantile(tail) for tail in ((1 - level) / 2, (1 + level) / 2))
    band = {"var_low": low, "var_high": high} if len(table) > 1 else {}
    return pd.DataFrame({"var": table.mean(), "var_low": np.nan, "var_high": np.nan} | band)


def read_restrictions(restrictions: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """R and r of R b = r, from `{"slope": 0}` or equations such as "slope_up = slope_down"."""
    if isinstance(restrictions, Mapping):
        restrictions = [f"{name} = {value}" for name, value in restrictions.items()]
    text = restrictions if isinstance(restrictions, str) else ",".join(map(str, restrictions))
    rows = []
    for equation in text.split(","):
        try:
            left, right = (ast.parse(x.strip(), mode="eval").body for x in equation.split("="))
        except (SyntaxError, ValueError):
            raise _not_linear(equation) from None
        rows.append(_linear(left, names) - _linear(right, names))
    matrix, values = np.array(rows)[:, :-1], -np.array(rows)[:, -1]
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise InputError("One restriction repeats or contradicts the others. Leave it out.")
    return matrix, values


def _linear(node: ast.expr, names: list[str]) -> np.ndarray:
    """An expression as a weight for each name, and last a constant."""
    terms = np.eye(len(names) + 1)
    match node:
        case ast.Name(name):
            return terms[names.index(check_choice("coefficient", name, names))]
        case ast.Constant(int() | float() as value):
            return value * terms[-1]
        case ast.UnaryOp(ast.USub(), operand):
            return -_linear(operand, names)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            return _linear(left, names) + _linear(right, names) * (
                1 if isinstance(sign, ast.Add) else -1
            )
        case ast.BinOp(left, ast.Mult(), right):
            one, other = sorted(
                (_linear(left, names), _linear(right, names)), key=lambda x: x[:-1].any()
            )
            if not one[:-1].any():
                return one[-1] * other
    raise _not_linear(ast.unparse(node))


def _not_linear(text: str) -> InputError:
    return InputError(
        f"A restriction is a linear equation, such as 'slope_up = slope_down'; got {text!r}."
    )


def _chi_squared(name: str, statistic: Any, df: int) -> pd.Series:
    from scipy.special import chdtrc

    if np.isnan(statistic):
        warn(
            f"The {name} test is NaN: there are no hits, or the data do not identify the "
            "coefficients, or one of them has no gradient. Use more days or a simpler model.",
            UndefinedTestWarning,
        )
    figures = {name: float(statistic), f"{name}_p": chdtrc(df, statistic), f"{name}_df": df}
    return pd.Series(figures, dtype=float)
