"""Bring other people's forecasts to our signs: returns for outcomes, and VaR as a positive loss."""

import numpy as np
import pandas as pd

from bayesvar.data.reader.forecasts.columns import GROUPS, Wanted, is_loss
from bayesvar.data.reader.tables.table import Column, Fact, Table
from bayesvar.errors import InputError
from bayesvar.text import option, quote


def turn_losses(frame: pd.DataFrame, table: Table, column: Column, wanted: Wanted) -> list[Fact]:
    """Make the market's returns of a column of losses. A short position's loss is such a return."""
    name = quote(column.name)
    if wanted.outcomes == "returns" or not (wanted.outcomes == "losses" or is_loss(column)):
        return []
    if wanted.outcomes is None and wanted.return_column is not None:
        table.concerns.append(
            f"{name} is named as losses, but is given as written. To make returns of it, give "
            f"{option('outcomes', 'losses')}."
        )
        return []
    if wanted.outcomes != "losses" and frame["var"].median() < 0:
        raise InputError(
            f"{name} is named as losses, but the VaR is negative, as it is beside returns. Give "
            f"{option('outcomes', 'losses')} if a loss is a positive number there, or "
            f"{option('outcomes', 'returns')} if it is a negative one."
        )
    frame["return"] *= -_sides(frame, wanted)
    return [Fact("signs", f"{name} read as losses: a positive number is a loss", True)]


def turn_quantiles(frame: pd.DataFrame, wanted: Wanted) -> list[Fact]:
    """Make positive losses of VaR and ES. Each model in a file can have its own convention."""
    groups = group_numbers(frame)
    facts = []
    for name, sign in (("var", wanted.var_sign), ("es", wanted.es_sign or wanted.var_sign)):
        if name not in frame or sign == "positive":
            continue
        negate = np.ones(len(frame), bool)
        if sign == "auto":
            # The true VaR of a steady gain can be negative, but then it is seldom exceeded.
            gains = frame["return"] * _sides(frame, wanted)
            medians = pd.DataFrame({"forecast": frame[name], "margin": gains + frame[name]})
            negate = (medians.groupby(groups).transform("median") < 0).all(axis=1).to_numpy()
        if negate.any():
            frame[name] *= np.where(negate, -1, 1)
            what = "VaR" if name == "var" else "ES"
            facts.append(
                Fact("signs", f"{what} read as negative quantiles, and its sign changed", True)
            )
    return facts


def _sides(frame: pd.DataFrame, wanted: Wanted) -> np.ndarray:
    """1 for a long position, and -1 for a short one."""
    return np.where(frame.get("position", wanted.position) == "short", -1, 1)


def group_numbers(labels: pd.DataFrame) -> np.ndarray:
    """Which series of forecasts each row belongs to."""
    by = [name for name in GROUPS if name in labels]
    if not by:
        return np.zeros(len(labels), np.int64)
    return labels.groupby(by, sort=False, dropna=False).ngroup().to_numpy()
