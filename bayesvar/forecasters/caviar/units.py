"""How a user's coefficients change with the units of the series, found by trying the recursion.

Fits run on series of scale 1, so that units cannot matter, and their coefficients are converted
back. The user declares the powers of the returns' unit. Two more things are worked out here: the
powers of each exogenous series' unit, and what an intercept of logarithms gains. Both are linear
in the coefficients for a small change of units, so least squares finds them, and a large change
then checks them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.program import program
from bayesvar.errors import InputError
from bayesvar.models.base import Array, Day, Model, Parameter, Shift, State, numpy_for

PROBES, PROBE_DAYS = 512, 3
OTHER_UNIT = 3.0
# So far apart that a constant in the units of exog, such as a threshold, cannot go unnoticed.
OTHER_EXOG_UNITS = (1e-5, 1e10)
DIGITS = 6  # of a power or a weight; the rest is rounding error


def with_units(model: Model, exog_units: float) -> Model:
    """The model with the units of all its coefficients known, or an error if they are wrong.

    An exogenous series whose unit the coefficients can take up is divided by its own size.
    Any other is divided by the returns' unit to the power `exog_units`.
    """
    trial, columns = _Trial(model), model.data.exog_columns
    scales: list[Callable[[Array, Array], Array]] = []
    with_returns = np.ones(1 + columns)  # the power of the returns' unit that moves each series
    for series, alone in enumerate(np.eye(1 + columns)[1:], 1):
        found = trial.solved(model, series, alone)
        if all(trial.agrees(found, unit**alone) for unit in OTHER_EXOG_UNITS):
            parameters = tuple(_apart(p, exog_units) for p in found.parameters)
            model, with_returns[series] = replace(found, parameters=parameters), 0
            scales.append(_own_size)
        else:
            with_returns[series] = exog_units
            scales.append(partial(_power_of_unit, exog_units))
    other = OTHER_UNIT**with_returns
    if not trial.agrees(model, other):
        model = trial.solved(model, 0, with_returns)
        if not trial.agrees(model, other):
            raise InputError(
                f"The VaR of {model.name} does not scale with the returns. Declare the "
                "coefficients that carry their unit, as units={'intercept': 1}, and make any "
                "constant that does so a coefficient."
                + " If exog is in the units of the returns, set exog_units=1."
                * bool(columns)
            )
    return replace(model, data=model.data._replace(exog_scales=tuple(scales)))


def _apart(p: Parameter, exog_units: float) -> Parameter:
    """With the power of the returns' unit that it carries while the latest column stands still."""
    hidden = exog_units * p.exog_units[-1]
    return p._replace(units=p.units - hidden) if hidden else p


def _own_size(values: Array, unit: Array) -> Array:
    """The mean size of the values other than zero, so that a dummy variable stays one."""
    xp, count = numpy_for(values), (values != 0).sum()
    return xp.where(count > 0, abs(values).sum() / xp.maximum(count, 1), 1.0)


def _power_of_unit(power: float, values: Array, unit: Array) -> Array:
    return unit**power


class _Probes(NamedTuple):
    """Random points to try a recursion at; the probes are on every last axis."""

    params: Array  # (parameter, probe)
    first: Array  # the VaR that starts the recursion
    days: Array  # (day, series, probe): the returns, and then the columns of exog


@program
def _answers(model: Model, probes: _Probes, scales: Array) -> Array:
    return _run(model, probes, scales)


@program
def _slopes(model: Model, probes: _Probes) -> Array:
    """Of each (answer, probe) in the coefficients, and then in the logarithms of the scales."""
    size = len(probes.params)

    def moved(change: Array) -> Array:
        params = probes.params + change[:size, None]
        return _run(model, probes._replace(params=params), jnp.exp(change[size:]))

    return jax.jacfwd(moved)(jnp.zeros(size + probes.days.shape[1]))


def _run(model: Model, probes: _Probes, scales: Array) -> Array:
    """What must not change when the series are multiplied by `scales`, as (answer, probe)."""
    b, unit = model.named(probes.params), scales[0]
    model.stable(b)  # so that a fault in it shows now
    first = model.start(b, unit * probes.first)

    def one_day(state: State, values: Array) -> tuple[State, tuple[Array, Array]]:
        ret, *exog = values
        state = model.step(b, state, Day(ret, exog[0] if len(exog) == 1 else tuple(exog)))
        return state, (model.outputs(b, state) / unit, model.extra_log_density(state))

    # One day shows all that a state of one number can do.
    days = probes.days if len(jax.tree.leaves(first)) > 1 else probes.days[:1]
    _, (outputs, sums) = lax.scan(one_day, first, scales[None, :, None] * days)
    answers = outputs.reshape(-1, PROBES)
    if model.score.extra_log_density is None:
        return answers
    # Units add a constant to each day's log density, so two days' are compared.
    return jnp.vstack([answers, sums[1] - 2 * sums[0]])


class _Trial:
    """Tests a recursion's rules for converting its coefficients, and finds those that it lacks."""

    def __init__(self, model: Model) -> None:
        random, self._model = np.random.default_rng(0), model
        params = np.array([random.normal(p.mean, 0.3 * p.sd, PROBES) for p in model.parameters])
        days = random.normal(size=(PROBE_DAYS, 1 + model.data.exog_columns, PROBES))
        days[:, 0] *= 1.5
        days[:, 1:, ::2] = np.exp(days[:, 1:, ::2] / 2)  # fit for a logarithm
        self._probes = _Probes(params, random.lognormal(0.7, 0.3, PROBES), days)

    def agrees(self, model: Model, scales: np.ndarray) -> bool:
        """Whether `model` converts its coefficients rightly for series at these scales."""
        converted = np.stack(model.in_units(self._probes.params, scales[0], list(scales[1:])))
        before = _answers(self._model, self._probes, np.ones(len(scales)))
        after = _answers(self._model, self._probes._replace(params=converted), scales)
        return np.allclose(before, after, rtol=1e-3, atol=1e-4, equal_nan=True)

    def solved(self, model: Model, series: int, direction: np.ndarray) -> Model:
        """The model with the powers and shifts that best make up for a change in a series' unit.

        `direction` has the power of that change by which each series is multiplied.
        """
        size, slopes = len(model.parameters), _slopes(self._model, self._probes)
        # A coefficient may move in proportion to any coefficient, or to 1: (answer, probe, i, j).
        factors = np.vstack([self._probes.params, np.ones(PROBES)]).T
        design = slopes[..., :size, None] * factors[:, None]
        wanted = -slopes[..., size:] @ direction
        if series == 0:  # these powers are the user's to declare
            powers = [p.units for p in model.parameters]
            wanted -= design[..., range(size), range(size)] @ powers
            design[..., range(size), range(size)] = 0
        design, wanted = design.reshape(wanted.size, -1), wanted.ravel()
        usable = np.isfinite(design).all(axis=1) & np.isfinite(wanted)
        weights = np.linalg.lstsq(design[usable], wanted[usable], 1e-10)[0].round(DIGITS)

        def parameter(p: Parameter, row: np.ndarray) -> Parameter:
            by_name = dict(zip([*model.names, None], row.tolist(), strict=True))
            power = by_name.pop(p.name)
            shifts = (Shift(series, weight, name) for name, weight in by_name.items() if weight)
            p = p._replace(shifts=(*p.shifts, *shifts))
            earlier = (*p.exog_units, *[0] * series)[: series - 1]
            return p._replace(exog_units=(*earlier, power)) if series else p

        rows = weights.reshape(size, -1)
        return replace(model, parameters=tuple(map(parameter, model.parameters, rows)))
