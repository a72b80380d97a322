"""`select_model`: Engle and Manganelli's rule for choosing among CAViaR models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesvar.checks import check_alpha, check_count, position_sign
from bayesvar.data.series import as_returns
from bayesvar.errors import InputError
from bayesvar.evaluation import score
from bayesvar.fitting.argument_types import Exog, ModelLike, Values
from bayesvar.fitting.fit import fit, fix
from bayesvar.fitting.inputs import check_exog
from bayesvar.fitting.options import listed
from bayesvar.forecasters.registry import get_forecasters

PAPER_MODELS = ("adaptive", "psa", "sav", "aav", "as", "ig")


def select_model(
    y: Values,
    models: Sequence[ModelLike] = PAPER_MODELS,
    alpha: float = 0.01,
    test_days: int = 500,
    *,
    size: float = 0.05,
    method: str = "pinball",
    position: str = "long",
    exog: Exog | None = None,
    seed: int = 0,
    device: str = "auto",
) -> pd.DataFrame:
    """Discard the models that the DQ test rejects, in or out of sample, and take the lowest loss.

    This is the rule of Engle and Manganelli (1999).

    Parameters
    ----------
    y, alpha, method, position, exog, seed, device
        As in `fit`.
    models
        The CAViaR models to choose among; by default the paper's six.
    test_days
        Each model is fitted once, to all but this many last days, and then held.
    size
        The p-value below which a test rejects.

    Returns
    -------
    pandas.DataFrame
        A row for each model, best first, with its losses, hits and p-values. `selected` is
        False in every row if no model `survives`.

    Examples
    --------
    >>> import bayesvar as bv
    >>> y = bv.example("sp500").loc["2014":]
    >>> table = bv.select_model(y, ["sav", "as"], alpha=0.05, test_days=250)
    >>> table.index[0]
    'as'
    """
    y, alpha, test_days = as_returns(y), check_alpha(alpha), check_count("test_days", test_days, 1)
    if not (isinstance(size, float) and 0 < size < 1):
        raise InputError(f"size is the tests' level, such as 0.05; got {size!r}.")
    if test_days >= len(y):
        raise InputError(f"test_days must be below the {len(y)} returns; got {test_days}.")
    forecasters = get_forecasters(listed(models, "models"), {})
    series = check_exog(exog, forecasters)
    early = [x if isinstance(x.index, pd.DatetimeIndex) else x.iloc[:-test_days] for x in series]
    gains = y.to_numpy()[-test_days:] * position_sign(position)
    rows = {}
    shared: dict[str, Any] = {"position": position, "device": device}
    for model in forecasters:
        whole, training = (
            dict(enumerate(x[: model.exog_columns])) or None for x in (series, early)
        )
        fitted = fit(y.iloc[:-test_days], model, alpha, method, exog=training, seed=seed, **shared)
        dq_in = fitted.dq_test()["dq_p"]
        held = fix(y, model, fitted.params, alpha, exog=whole, **shared)
        later = score(gains, held.var.to_numpy()[-test_days:], alpha)
        rows[model.name] = {
            "loss_in": fitted.loss,
            "loss_out": later["loss"],
            "hits_out": later["hits"],
            "dq_in_p": dq_in,
            "dq_out_p": later["dq_p"],
            "survives": bool(
                fitted.converged
                and not later["missing"]
                and dq_in >= size
                and later["dq_p"] >= size
            ),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table = table.sort_values(["survives", "loss_out"], ascending=[False, True])
    return table.assign(selected=table["survives"] & (table.index == table.index[0]))
