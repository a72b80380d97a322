"""What is held: each series' weight and returns, from the user's series and positions."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.checks import check_choice
from bayesvar.data.portfolio import as_logs, check_notional, check_weights
from bayesvar.data.reader.markets.plausibility import find_concerns
from bayesvar.data.reader.positions import read_positions
from bayesvar.data.series import as_returns, number_for_each, split_markets
from bayesvar.data.units import UNITS, Units, units_of, with_units
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import choices, counted, listing, option, quote

PORTFOLIO = "portfolio"
MIN_RETURNS = 10  # to tell a holding's size, and how it moves with the others
LOG_PERCENT = Units("log-percent")


class Holdings(NamedTuple):
    returns: dict[Any, pd.Series]  # percent log returns, each on its own calendar
    weights: pd.Series  # shares of the capital, none of them zero
    notional: float | None
    sources: dict[Any, Any]  # each holding's name among the user's markets
    notes: list[str]


def holdings_of(markets: Any, weights: Any, notional: Any, positions: Any, units: Any) -> Holdings:
    given, notional, notes = split_markets(markets), check_notional(notional), []
    names = list(given)
    if len(set(map(str, names))) < len(names):
        raise InputError("Two markets have names that read the same. Give each its own name.")
    if weights is not None and positions is not None:
        raise InputError(f"Give {option('weights')} or {option('positions')}, and not both.")
    if isinstance(positions, str | os.PathLike):
        positions = read_positions(positions)
        if positions.name == "weight":
            weights, positions = positions, None
    if positions is not None:
        amounts = _by_name(positions, names)
        notional = notional or float(np.abs(amounts).sum())
        shares = amounts / notional
    elif weights is not None:
        named = isinstance(weights, Mapping | pd.Series)
        shares = check_weights(_by_name(weights, names) if named else weights, names)
    else:
        shares = np.full(len(names), 1 / len(names))
        notes += ["No weights or positions were given, so the weights are equal."] * (
            len(names) > 1
        )
    held = [name for name, share in zip(names, shares, strict=True) if share]
    if idle := [name for name in names if name not in held]:
        notes.append(f"Not held, and so left out: {listing(idle)}.")

    sources = {f"{PORTFOLIO} (holding)" if name == PORTFOLIO else name: name for name in held}
    returns = {name: _log_percent(name, given[source], units) for name, source in sources.items()}
    index = pd.Index(list(returns), name="series", tupleize_cols=False)
    return Holdings(returns, pd.Series(shares[shares != 0], index), notional, sources, notes)


def concerns(holdings: Holdings) -> list[str]:
    """What looks wrong in each holding's returns, in the reader's words."""
    found = []
    for name, returns in holdings.returns.items():
        dated = isinstance(returns.index, pd.DatetimeIndex)
        days = returns.tz_localize(None).index.to_numpy() if dated else np.array([])
        texts = find_concerns(returns, "prices", days.astype("datetime64[D]"))
        found += [f"{name}: {text}" for text in texts]
    return found


def _by_name(numbers: Any, names: list[Any]) -> np.ndarray:
    """A number for each series, which is zero if it has none. Every number must find its series."""
    if not isinstance(numbers, Mapping | pd.Series):
        raise InputError(
            f"positions must be a file, or amounts by name such as {{{names[0]!r}: 1000}}; "
            f"got {numbers!r:.60}."
        )
    labels = list(numbers.keys())
    wanted = "Each position must be one finite number."
    values = number_for_each(labels, [value for _, value in numbers.items()], wanted)
    totals, unknown = np.zeros(len(names)), []
    for label, value in zip(labels, values, strict=True):
        exact = [i for i, name in enumerate(names) if str(name) == str(label)]
        found = exact or [i for i, name in enumerate(names) if _loosely(name) == _loosely(label)]
        if len(found) == 1:
            totals[found[0]] += value
        else:
            unknown.append(label)
    if unknown:
        raise InputError(
            f"No series matches the position{'s' * (len(unknown) > 1)} {listing(unknown)}, and "
            f"the total would be wrong without {'them' if len(unknown) > 1 else 'it'}. Add the "
            f"data, or use these names: {choices(names)}."
        )
    if not totals.any():
        raise InputError("Every position is zero. Give at least one amount.")
    return totals


def _loosely(name: Any) -> str:
    """Yahoo marks an index with a caret, which users leave out."""
    return str(name).strip().lstrip("^").casefold()


def _log_percent(name: Any, values: Any, units: str | None) -> pd.Series:
    returns = as_returns(values, f"The returns of {name}")
    if len(returns) < MIN_RETURNS:
        raise InputError(
            f"{quote(name)} has {counted(len(returns), 'return')}, and a holding needs "
            f"{MIN_RETURNS}. Until then, hold a similar series in its place."
        )
    recorded = units_of(returns).name
    if recorded is None and units is None and returns.attrs.get("kind") == "returns":
        raise InputError(
            f"{quote(name)} holds returns, not prices. Say how they are written, as with "
            f"{option('units', 'simple')}. The choices are {', '.join(UNITS)}."
        )
    units = check_choice(
        "units", units or (recorded if recorded in UNITS else "log-percent"), UNITS
    )
    if recorded in UNITS and recorded != units:
        warn(f"{name} is in {recorded}, and is read so in spite of units={units!r}.", DataWarning)
        units = recorded
    logs = as_logs(name, returns, units)
    return with_units(returns if units == "log-percent" else 100 * logs, LOG_PERCENT)
