"""How a user's coefficients change with the units of the series, found by trying the recursion.

Fits run on series of scale 1, so that units cannot matter, and their coefficients are converted
back. The user declares the powers of the returns' unit. Two more things are worked out here: the
powers of each exogenous series' unit, and what an intercept of logarithms gains. Both are linear
in the coefficients for a small change of units, so least squares finds them, and a large change
then checks them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.engine.devices import current
from bayesvar.engine.program import own_settings
from bayesvar.errors import InputError
from bayesvar.models.base import Array, Day, Model, Parameter, Shift, numpy_for

PROBES, PROBE_DAYS = 512, 3
OTHER_UNIT = 3.0
# So far apart that a constant in the units of exog, such as a threshold, cannot go unnoticed.
OTHER_EXOG_UNITS = (1e-5, 1e10)
DIGITS = 6  # of a power or a weight; the rest is rounding error


@contextmanager
def probing(x64: bool) -> Iterator[None]:
    """Try a model's functions under the engine's settings, and on its device."""
    with own_settings(x64), jax.default_device(current().devices[0]):
        yield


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


class _Trial:
    """A recursion run for a few random days, from each of many random coefficients."""

    def __init__(self, model: Model) -> None:
        random, self._model = np.random.default_rng(0), model
        self._params = np.array(
            [random.normal(p.mean, 0.3 * p.sd, PROBES) for p in model.parameters]
        )
        self._first = random.lognormal(0.7, 0.3, PROBES)
        self._series = random.normal(size=(1 + model.data.exog_columns, PROBE_DAYS, PROBES))
        self._series[0] *= 1.5
        self._series[1:, :, ::2] = np.exp(self._series[1:, :, ::2] / 2)  # fit for a logarithm
        self._answers = jax.jit(self._run)

    def _run(self, params: Array, scales: Array) -> Array:
        """What must not change when the series are multiplied by `scales`, as (answer, probe)."""
        model, b, unit = self._model, self._model.named(params), scales[0]
        model.stable(b)
        state, answers, sums = model.start(b, unit * self._first), [], []
        returns, *exog = scales[:, None, None] * self._series
        # One day shows all that a state of one number can do.
        for day in range(PROBE_DAYS if isinstance(state, tuple | list | dict) else 1):
            values = tuple(column[day] for column in exog)
            state = model.step(b, state, Day(returns[day], values[0] if len(exog) == 1 else values))
            answers += list(model.outputs(b, state) / unit)
            sums.append(model.extra_log_density(state))
        if model.score.extra_log_density is not None:
            # Units add a constant to each day's log density, so two days' are compared.
            answers.append(sums[1] - 2 * sums[0])
        return jnp.stack(answers)

    def agrees(self, model: Model, scales: np.ndarray) -> bool:
        """Whether `model` converts its coefficients rightly for series at these scales."""
        converted = np.stack(model.in_units(self._params, scales[0], scales[1:]))
        with probing(x64=True):
            before = np.asarray(self._answers(self._params, np.ones(len(scales))))
            after = np.asarray(self._answers(converted, scales))
        return np.allclose(before, after, rtol=1e-3, atol=1e-4, equal_nan=True)

    def solved(self, model: Model, series: int, direction: np.ndarray) -> Model:
        """The model with the powers and shifts that best make up for a change in a series' unit.

        `direction` has the power of that change by which each series is multiplied.
        """
        size = len(self._params)

        def moved(change: Array) -> Array:
            return self._run(self._params + change[:size, None], jnp.exp(change[size] * direction))

        with probing(x64=True):
            slopes = np.asarray(jax.jit(jax.jacfwd(moved))(np.zeros(size + 1)))
        # A coefficient may move in proportion to any coefficient, or to 1: (answer, probe, i, j).
        factors = np.vstack([self._params, np.ones(PROBES)]).T
        design, wanted = slopes[..., :size, None] * factors[:, None], -slopes[..., size]
        if series == 0:  # these powers are the user's to declare
            wanted -= np.einsum(
                "apii,i->ap", design[..., :size], [p.units for p in model.parameters]
            )
            design[..., range(size), range(size)] = 0
        design, wanted = design.reshape(wanted.size, -1), wanted.ravel()
        usable = np.isfinite(design).all(axis=1) & np.isfinite(wanted)
        weights = np.linalg.lstsq(design[usable], wanted[usable], 1e-10)[0].round(DIGITS) + 0.0

        def parameter(p: Parameter, row: np.ndarray) -> Parameter:
            by_name = dict(zip([*model.names, None], row.tolist(), strict=True))
            power = by_name.pop(p.name)
            shifts = (Shift(series, weight, name) for name, weight in by_name.items() if weight)
            p = p._replace(shifts=(*p.shifts, *shifts))
            earlier = (*p.exog_units, *[0] * series)[: series - 1]
            return p._replace(exog_units=(*earlier, power)) if series else p

        rows = weights.reshape(size, -1)
        return replace(model, parameters=tuple(map(parameter, model.parameters, rows)))
