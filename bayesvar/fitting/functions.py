"""`functions`: a recursion as pure JAX functions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from bayesvar.checks import check_alpha
from bayesvar.data.series import as_returns
from bayesvar.errors import InputError
from bayesvar.fitting.argument_types import ModelLike, Params, Values
from bayesvar.fitting.fit import coefficients
from bayesvar.fitting.inputs import INPUTS, check_exog, check_inputs
from bayesvar.fitting.position import Position
from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.models.base import check_loss, fz0_loss


def functions(model: ModelLike = "as", **options: Any) -> Functions:
    """A recursion's path, loss and posterior density, as pure JAX functions.

    Parameters
    ----------
    model, **options
        As in `fit`: a CAViaR model, `har`, a GARCH model with its own tail, or one of yours.

    Returns
    -------
    Functions
        Each can be jitted, and differentiated and vmapped over the coefficients and the returns.

    Examples
    --------
    >>> import jax
    >>> import bayesvar as bv
    >>> f, y = bv.functions("sav"), bv.example("sp500").to_numpy()
    >>> tomorrow = lambda y: f.path([0.1, 0.9, 0.25], y, 0.01)[-1]
    >>> round(float(jax.grad(tomorrow)(y)[-1]), 2)  # VaR's slope in the last return
    0.25
    """
    return Functions(get_forecaster(model, options))


class Functions:
    """A recursion as pure functions of arrays, in the units of the returns. See `functions`.

    They compute in float32, like all of JAX, unless its 64-bit mode is on.

    Attributes
    ----------
    names
        The coefficients, in the order of `params` here and in a fit.
    """

    def __init__(self, forecaster: Forecaster) -> None:
        self._forecaster, self._pure = forecaster, forecaster.functions()
        self.names = forecaster.parameter_names()

    def __repr__(self) -> str:
        return f"Functions of {self._forecaster.name}({', '.join(self.names)})"

    def path(
        self, params: Params | ArrayLike, y: Values | ArrayLike, alpha: float, **inputs: Any
    ) -> jax.Array:
        """VaR for each day and the day after, as `fix` gives it.

        Parameters
        ----------
        params
            The coefficients: an array in the order of `names`, or a dict by name.
        y
            The returns of one series, oldest first.
        alpha
            The tail probability.
        **inputs
            What else the model reads, such as `exog` or `ranges`, as in `fix`. If JAX is tracing
            them or `y`, they need one row for each return, and are neither aligned nor screened.

        Returns
        -------
        jax.Array
            One longer than `y`.

        Examples
        --------
        >>> import bayesvar as bv
        >>> path = bv.functions("sav").path([0.1, 0.9, 0.25], bv.example("sp500"), 0.01)
        >>> round(float(path[-1]), 2)
        4.51
        """
        return self.outputs(params, y, alpha, **inputs)[:, 0]

    def outputs(
        self, params: Params | ArrayLike, y: Values | ArrayLike, alpha: float, **inputs: Any
    ) -> jax.Array:
        """VaR, and then ES if the model has its own, for each day and the day after.

        Parameters
        ----------
        params, y, alpha, **inputs
            As in `path`.

        Returns
        -------
        jax.Array
            As (day, output).

        Examples
        --------
        >>> import bayesvar as bv
        >>> y = bv.example("sp500").iloc[:500]
        >>> bv.functions("sav-es").outputs([0.1, 0.9, 0.25, -1.0], y, 0.025).shape
        (501, 2)
        """
        arguments, given = self._arguments(params, y, alpha, inputs)
        return self._pure.outputs(*arguments, **given)

    def loss(
        self, params: Params | ArrayLike, y: Values | ArrayLike, alpha: float, **inputs: Any
    ) -> jax.Array:
        """The summed check loss of VaR, or the summed FZ0 loss if the model has its own ES.

        Parameters
        ----------
        params, y, alpha, **inputs
            As in `path`.

        Returns
        -------
        jax.Array
            One number.

        Examples
        --------
        >>> import bayesvar as bv
        >>> y, params = bv.example("sp500"), [0.1, 0.9, 0.25]
        >>> loss = bv.functions("sav").loss(params, y, 0.01)
        >>> round(float(loss) / bv.fix(y, "sav", params).loss, 4)
        1.0
        """
        (params, returns, alpha), given = self._arguments(params, y, alpha, inputs)
        var, *es = self._pure.outputs(params, returns, alpha, **given)[:-1].T
        losses = fz0_loss(returns, var, es[0], alpha) if es else check_loss(returns, var, alpha)
        return losses.sum()

    def log_density(
        self,
        params: Params | ArrayLike,
        y: Values | ArrayLike,
        alpha: float,
        power: float = 1.0,
        **inputs: Any,
    ) -> jax.Array:
        """The log posterior that the samplers draw from under the default prior.

        Parameters
        ----------
        params, y, alpha, **inputs
            As in `path`.
        power
            What the likelihood is raised to. A calibrated fit's is its `diagnostics["power"]`,
            and 1 gives the posterior of `calibrate=False`.

        Returns
        -------
        jax.Array
            One number, up to a constant. It is minus infinity where the prior gives no weight.

        Examples
        --------
        >>> import bayesvar as bv
        >>> explosive = [0.1, 1.01, 0.25]
        >>> float(bv.functions("sav").log_density(explosive, bv.example("sp500"), 0.01))
        -inf
        """
        arguments, given = self._arguments(params, y, alpha, inputs)
        return self._pure.log_density(*arguments, power, **given)

    def _arguments(
        self, params: Any, y: Any, alpha: Any, inputs: Mapping[str, Any]
    ) -> tuple[tuple[jax.Array, jax.Array, Any], dict[str, jax.Array]]:
        """The checked coefficients, returns and level, and the model's inputs by day."""
        given = {key: value for key, value in inputs.items() if value is not None}
        for key in given.keys() - set(self._pure.inputs):
            takes = ", ".join(("y", *self._pure.inputs))
            raise InputError(f"{self._forecaster.name} would ignore {key}. It takes {takes}.")
        if "exog" not in given:
            check_exog(None, [self._forecaster])
        if _array(y).ndim != 1 or not len(y):
            raise InputError(
                f"y holds the returns of one series, and has shape {_array(y).shape}. For several "
                "markets, use jax.vmap."
            )
        can_look = not _is_traced((y, given)) and (given or isinstance(y, pd.Series))
        returns, by_day = (self._as_in_fix if can_look else self._as_given)(y, given)
        params = self._coefficients(params)
        dtype = jnp.result_type(params, returns, 0.0)
        if not _is_traced(alpha):
            alpha = check_alpha(alpha.item() if isinstance(alpha, jax.Array) else alpha)
        by_day = {key: jnp.asarray(values, dtype) for key, values in by_day.items()}
        return (params.astype(dtype), jnp.asarray(returns, dtype), alpha), by_day

    def _as_in_fix(self, y: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The returns and inputs, checked and matched by their dates."""
        y, given = jax.tree.map(
            lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, (y, given)
        )
        dates = {"dates": given.pop("dates")} if "dates" in given else {}
        models = [self._forecaster]
        sample = Position.of(as_returns(y), "long", check_inputs(given, models), models).sample()
        exog = {"exog": sample.exog} if "exog" in given else {}
        return sample.returns, {**sample.inputs, **exog, **self._as_given(sample.returns, dates)[1]}

    def _as_given(self, y: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The same for arrays that JAX may be tracing, whose rows are matched by position."""
        if not _is_traced(y) and not np.isfinite(np.asarray(y, float)).all():
            raise InputError("y has missing or infinite values. Drop those days first.")
        by_day, columns = {}, self._forecaster.exog_columns
        for key, values in given.items():
            values = _array(values)
            if values.shape[:1] != (len(y),) or (key == "exog" and values[0].size != columns):
                raise InputError(
                    f"{key} must have {len(y)} rows, one for each return"
                    + f", and {columns} series" * (key == "exog")
                    + f"; got shape {values.shape}."
                )
            flat = values.reshape(len(y)) if values[0].size == 1 else values
            by_day[key] = flat if key == "exog" else INPUTS[key].unchecked(flat)
        return _array(y), by_day

    def _coefficients(self, params: Any) -> jax.Array:
        if not _is_traced(params):
            params = params.tolist() if isinstance(params, jax.Array) else params
            return jnp.asarray(coefficients(params, self._forecaster))
        if isinstance(params, Mapping):
            params = [params[name] for name in self.names] if set(params) == set(self.names) else []
        values = jnp.asarray(params)
        if values.shape != (len(self.names),):
            raise InputError(
                f"{self._forecaster.name} takes {len(self.names)} coefficients: "
                f"{', '.join(self.names)}. For several sets of them, use jax.vmap."
            )
        return values


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _array(values: Any) -> jax.Array:
    return jnp.asarray(
        values.to_numpy(float) if isinstance(values, pd.Series | pd.DataFrame) else values
    )
