"""Any form of weights or positions that a user may give, as the lots that a file would have."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.names import SeriesNames, respelling_notes
from bayesvar.data.portfolio import check_sizes, check_weights, split_weights
from bayesvar.data.reader.open_table import is_file
from bayesvar.data.reader.positions.lots import ColumnChoice, Context, Positions, make_lots
from bayesvar.data.reader.positions.read import read_positions
from bayesvar.data.reader.positions.words import is_word
from bayesvar.data.series import check_all_read, number_for_each
from bayesvar.errors import InputError
from bayesvar.text import option


def given_positions(markets: Any, weights: Any, positions: Any, context: Context) -> Positions:
    """The lots of `weights` or `positions`, or with neither, equal weights in all the `markets`."""
    if weights is not None and positions is not None:
        raise InputError(f"Give {option('weights')} or {option('positions')}, and not both.")
    if isinstance(weights, pd.DataFrame):
        return read_positions(weights, context._replace(weights=True))
    if isinstance(positions, pd.DataFrame) or is_file(positions):
        return read_positions(positions, context)
    if context.choice != ColumnChoice():
        raise InputError(
            f"A column or sheet of positions is chosen, so give {option('positions')} their file."
        )
    series, weights = context.series or SeriesNames([]), split_weights(weights)
    if positions is not None:
        return _by_name(positions, "money", series)
    if isinstance(weights, Mapping | pd.Series):
        return _by_name(weights, "weights", series)
    check_all_read(markets)
    names, notes = series.names, []
    if weights is None and len(names) > 1:
        weights = np.full(len(names), 1 / len(names))
        notes = ["No weights or positions were given, so the weights are equal."]
    return Positions(make_lots(names, names, check_weights(weights, names)), "weights", notes=notes)


def labels_and_numbers(numbers: Any) -> tuple[list[Any], np.ndarray]:
    """The keys of a mapping or Series, and its values as finite floats."""
    if not isinstance(numbers, Mapping | pd.Series):
        raise InputError(
            "Positions and trades are amounts by name, such as {'AAPL': 1000}; positions may also "
            f"be a file. Got {numbers!r:.60}."
        )
    labels, given = list(numbers.keys()), [value for _, value in numbers.items()]
    try:
        values = number_for_each(labels, given, "Each name must have one finite number.")
    except OverflowError:
        raise InputError("An amount is too large to be a number. Check it.") from None
    check_sizes(values, labels)
    return labels, values


def _by_name(numbers: Any, unit: str, series: SeriesNames) -> Positions:
    labels, sizes = labels_and_numbers(numbers)
    risky = [label for label in labels if series.fitting(label) or not is_word(str(label), "cash")]
    found = dict(zip(risky, series.find_all(risky), strict=True))
    if unit == "weights" and sizes.any():
        check_weights(sizes, labels)
    lots = make_lots(labels, [found.get(label) for label in labels], sizes)
    return Positions(lots, unit, notes=respelling_notes(found))
