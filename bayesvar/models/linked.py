"""VaRs that feed on several series and on each other (White, Kim and Manganelli, 2015).

    V = intercept + slope |y| + persistence V,

with V and y vectors, and full matrices. With one VaR and two series it is also each equation of
CoCAViaR (Dimitriadis and Hoga).
"""

from functools import cache, reduce
from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np

from bayesvar.models.absolute import INTERCEPT, PERSISTENCE, SLOPE
from bayesvar.models.base import Array, Coefficients, Data, Day, Hints, Model, Parameter, Score
from bayesvar.models.extra_terms import stationary

# The prior is centred on no spillover. Two VaRs move together, so the data tell little of how
# persistence is split between them, and without a firm prior that split drifts along a ridge.
CROSS_SLOPE_SD, CROSS_PERSISTENCE_SD = 0.3, 0.1


def columns_of(returns: np.ndarray, weights: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """`day.exog` for (day, series) returns, the (day, VaR) weights in the loss and the first VaRs.

    The engine starts a recursion from one number. So a day of no weight is put first, and on
    that day alone the last columns give the next VaRs.
    """
    first = np.concatenate([np.zeros(returns.shape[1] + len(starts)), starts])
    return np.vstack([first, np.hstack([returns, weights, np.zeros(weights.shape)])])


@cache
def linked(count: int, series: int) -> Model:
    """The VaRs of the first `count` of so many `series`."""

    parameters = (
        *(INTERCEPT._replace(name=f"intercept_{i + 1}") for i in range(count)),
        *_matrix(SLOPE, count, series, CROSS_SLOPE_SD),
        *_matrix(PERSISTENCE, count, count, CROSS_PERSISTENCE_SD),
    )

    def matrices(b: Coefficients) -> tuple[Any, list[Any], list[Any]]:
        slopes, persistences = b[count : count + count * series], b[count + count * series :]
        return b[:count], _rows(slopes, series), _rows(persistences, count)

    def step(b: Coefficients, var: tuple[Array, ...], day: Day) -> tuple[Array, ...]:
        sizes, firsts = [jnp.abs(y) for y in day.exog[:series]], day.exog[-count:]
        return tuple(
            jnp.where(first > 0, first, intercept + _dot(slopes, sizes) + _dot(persistences, var))
            for first, intercept, slopes, persistences in zip(firsts, *matrices(b), strict=True)
        )

    def scored(day: Day) -> list[tuple[Array, Array]]:
        return list(zip(day.exog[:count], day.exog[series:-count], strict=True))

    def starts(b: Coefficients) -> list[Array]:
        """Near a persistence of 1 the loss is low only where the other terms are small, in
        proportion to what is left of 1. Draws from the prior hardly ever land there."""
        noise = matrices([(x - p.mean) / p.sd for x, p in zip(b, parameters, strict=True)])
        intercepts, slopes, persistences = [], [], []
        for i, (level, by_size, by_var) in enumerate(zip(*noise, strict=True)):
            left = jnp.minimum(0.1 * jnp.exp(0.9 * by_var[i]), 0.9)
            intercepts.append(left * 0.5 * jnp.exp(0.7 * level))
            slopes += [
                left * (2 * jnp.exp(0.5 * z) if j == i else 0.5 * z) for j, z in enumerate(by_size)
            ]
            persistences += [1 - left if j == i else left * 0.2 * z for j, z in enumerate(by_var)]
        return [*intercepts, *slopes, *persistences]

    return Model(
        name="mvmq",
        parameters=parameters,
        step=step,
        start=lambda b, first: (first,) * count,
        var=lambda b, var: reduce(lambda a, b: jnp.where(a < b, a, b), var),
        stable=lambda b: _forgets(matrices(b)[2]),
        data=Data(initial_value=lambda returns, alpha: 1.0, exog_columns=series + 2 * count),
        score=Score(forecast_outputs=lambda b, var: var, scored=scored),
        hints=Hints(
            persistence=lambda b: reduce(
                jnp.maximum, (row[i] for i, row in enumerate(matrices(b)[2]))
            ),
            starts=starts,
            unimodal=count == 1,
        ),
    )


def _matrix(own: Parameter, rows: int, columns: int, cross_sd: float) -> list[Parameter]:
    return [
        (own if i == j else Parameter("", 0.0, cross_sd))._replace(name=f"{own.name}_{i}_{j}")
        for i, j in product(range(1, rows + 1), range(1, columns + 1))
    ]


def _rows(values: Any, width: int) -> list[Any]:
    return [values[at : at + width] for at in range(0, len(values), width)]


def _dot(weights: Any, values: Any) -> Array:
    return reduce(jnp.add, (w * x for w, x in zip(weights, values, strict=True)))


def _forgets(rows: list[Any]) -> Array:
    """Whether a matrix's eigenvalues lie in the unit circle, by Faddeev and LeVerrier's method."""
    matrix = jnp.stack([jnp.stack(row) for row in rows])
    identity = np.eye(len(rows), dtype=matrix.dtype).reshape(
        matrix.shape[:2] + (1,) * (matrix.ndim - 2)
    )
    power, weights = matrix, [jnp.trace(matrix)]
    for k in range(2, len(rows) + 1):
        power = (matrix[:, :, None] * (power - weights[-1][None, None] * identity)[None]).sum(1)
        weights.append(jnp.trace(power) / k)
    return stationary(weights)
