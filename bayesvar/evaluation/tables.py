"""Long tables of several series and models, such as a backtest's forecasts and scores."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesvar.checks import check_alpha, position_sign
from bayesvar.errors import InputError
from bayesvar.evaluation.inputs import as_numbers, check_horizon
from bayesvar.evaluation.losses import Floats, check_loss, find_hits, fz0_loss
from bayesvar.evaluation.screening import screen

ONLY_SERIES = "returns"  # the name given when a table has no series column


def read_table(
    what: str, table: object, keys: Sequence[str], numbers: Sequence[str]
) -> pd.DataFrame:
    """The columns series, model, alpha, `keys` and `numbers`, with one row for each key."""
    labels = ["model", "alpha", *keys]
    if not isinstance(table, pd.DataFrame) or table.empty:
        got = "an empty one" if isinstance(table, pd.DataFrame) else type(table).__name__
        raise InputError(f"{what} must be a DataFrame such as a backtest's .{what}; got {got}.")
    if absent := [name for name in (*labels, *numbers) if name not in table]:
        raise InputError(
            f"{what} needs the columns {', '.join([*labels, *numbers])}, but has no "
            f"{', '.join(absent)}. Add or rename them, or pass a backtest's .{what}."
        )
    result = table[labels].reset_index(drop=True).astype({"model": object})
    result["series"] = table["series"].to_numpy() if "series" in table else ONLY_SERIES
    for alpha in result["alpha"].unique():
        check_alpha(alpha)
    faulty = result.duplicated() | result.isna().any(axis=1)
    if faulty.any():
        raise InputError(
            f"{what} must have one row for each {', '.join(result.columns)}, but "
            f"{result[faulty].iloc[0].to_dict()} is repeated or incomplete. Drop or rename it."
        )
    return result.assign(**{name: as_numbers(name, table[name]) for name in numbers})


def read_horizon(forecasts: pd.DataFrame, horizon: int | None) -> int:
    """The horizon that was asked for or that the table states, and otherwise 1."""
    stated = []
    if isinstance(forecasts, pd.DataFrame) and "horizon" in forecasts:
        # Backtests of one day have no such column, so joining one to another leaves blanks.
        days = np.unique(np.nan_to_num(as_numbers("horizon", forecasts["horizon"]), nan=1))
        stated = [check_horizon(int(x) if x.is_integer() else x) for x in days.tolist()]
    found = {*stated, *([] if horizon is None else [check_horizon(horizon)])}
    if len(found) > 1:
        raise InputError(
            f"Models must be compared at one horizon, but the horizon column has "
            f"{', '.join(map(str, stated))}{f' and horizon={horizon}' if horizon else ''}. "
            "Pass the rows of one horizon."
        )
    return found.pop() if found else 1


def read_losses(forecasts: pd.DataFrame, loss: str, position: str, horizon: int) -> pd.DataFrame:
    """The table of forecasts with each row's `loss`, which is NaN where there is no forecast."""
    sign = position_sign(position)
    numbers = ["return", "var", *(["es"] if loss == "fz0" else [])]
    table = read_table("forecasts", forecasts, ["date"], numbers)
    table["return"] *= sign
    _require_same_returns(table)
    if "hit" in forecasts:
        _require_same_hits(table, as_numbers("hit", forecasts["hit"], flags=True), position)
    table["loss"] = np.nan
    for (series, model, given), rows in table.groupby(["series", "model", "alpha"], sort=False):
        days = rows.dropna(subset=numbers[1:]).sort_values("date")
        if days.empty:
            continue
        alpha = check_alpha(given)
        where = f"Model {model!r} on {series!r} at alpha={alpha:g}: "
        dated = days.set_index("date").reindex(columns=["return", "var", "es"])
        screen(dated, alpha, sign, horizon, where)
        returns, var = days["return"].to_numpy(), days["var"].to_numpy()
        if loss == "check":
            table.loc[days.index, "loss"] = check_loss(returns, var, alpha)
        elif days["es"].min() <= 0:
            raise InputError(f"{where}the FZ0 loss needs a positive es. Write NaN where it is not.")
        else:
            table.loc[days.index, "loss"] = fz0_loss(returns, var, days["es"].to_numpy(), alpha)
    return table


def _require_same_returns(table: pd.DataFrame) -> None:
    returns = table.groupby(["series", "date"])["return"]
    spread = returns.transform("max") - returns.transform("min")
    differs = spread > 1e-4 * table["return"].abs().groupby(table["series"]).transform("median")
    if differs.any():
        row = table[differs].iloc[0]
        raise InputError(
            f"Models must be compared on the same returns, but {row['series']!r} has several on "
            f"{row['date']}. Use one set of units and dates, and a series name for each market."
        )


def _require_same_hits(table: pd.DataFrame, stated: Floats, position: str) -> None:
    """A backtest's frame shows its position only through its hits."""
    returns, var = table["return"].to_numpy(), table["var"].to_numpy()
    clear = np.isfinite(stated) & np.isfinite(var) & ~np.isclose(returns, -var, rtol=1e-4, atol=0)
    wrong = clear & (find_hits(returns, var) != (stated == 1))
    if wrong.any():
        raise InputError(
            f"The hit column disagrees on {wrong.sum()} rows with the hits of a {position} "
            "position and a positive VaR. Pass the backtest's position, or mend var."
        )
