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
from bayesvar.data.calendar import align_exog, days_of
from bayesvar.errors import InputError
from bayesvar.fitting.argument_types import ModelLike, Params, Values
from bayesvar.fitting.fit import coefficients
from bayesvar.fitting.inputs import check_exog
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
            What else the model reads, such as `exog`. Row `t` may enter the VaR of day `t + 1`.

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
    ) -> tuple[tuple[jax.Array, jax.Array, Any], dict[str, Any]]:
        """The checked coefficients, returns and level, and the inputs that were given."""
        name, known = self._forecaster.name, self._pure.inputs
        given = {key: value for key, value in inputs.items() if value is not None}
        for key in given.keys() - set(known):
            takes = f"It takes {', '.join(known)}." if known else "It takes only the returns."
            raise InputError(f"{name} would ignore {key}. {takes}")
        params, returns = self._coefficients(params), _array(y, "y")
        if returns.ndim != 1 or not returns.size:
            raise InputError(
                f"y holds the returns of one series, and has shape {returns.shape}. For several "
                "markets, use jax.vmap."
            )
        dtype = jnp.result_type(params, returns, 0.0)
        if "exog" in known:
            given["exog"] = self._exog(given.get("exog"), y).astype(dtype)
        if "dates" in known and isinstance(getattr(y, "index", None), pd.DatetimeIndex):
            given.setdefault("dates", days_of(y.index).astype(float))
        if not _is_traced(alpha):
            alpha = check_alpha(alpha.item() if isinstance(alpha, jax.Array) else alpha)
        return (params.astype(dtype), returns.astype(dtype), alpha), given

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

    def _exog(self, exog: Any, y: Any) -> jax.Array:
        """As (day,) for one series, and otherwise (day, column)."""
        days, columns = len(y), self._forecaster.exog_columns
        if exog is None or (
            isinstance(y, pd.Series) and isinstance(exog, pd.Series | pd.DataFrame)
        ):
            exog = np.column_stack(
                [align_exog(series, y.index) for series in check_exog(exog, [self._forecaster])]
            )
        values = _array(exog, "exog")
        if values.shape[:1] != (days,) or values.size != days * columns:
            raise InputError(
                f"exog must have {days} rows, one for each return, and {columns} column(s); got "
                f"shape {values.shape}."
            )
        return values.reshape(days) if columns == 1 else values


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _array(values: Any, name: str) -> jax.Array:
    """Values that are being traced cannot be looked at; others must be finite."""
    if _is_traced(values):
        return jnp.asarray(values)
    if not np.isfinite(np.asarray(values, float)).all():
        raise InputError(f"{name} has missing or infinite values. Drop those days first.")
    return values if isinstance(values, jax.Array) else jnp.asarray(np.asarray(values, float))
