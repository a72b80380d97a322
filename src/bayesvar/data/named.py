"""Numbers that users give by name or in order, such as weights and coefficients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.errors import InputError


def number_for_each(names: Sequence[Any], given: Any, wanted: str) -> np.ndarray:
    """Finite numbers in the order of `names`. The sentence `wanted` opens any error."""
    if isinstance(given, Mapping | pd.Series):
        if len(given) != len(names) or set(given.keys()) != set(names):
            raise InputError(f"{wanted} Got {', '.join(map(str, given.keys()))}.")
        given = [given[name] for name in names]
    try:
        values = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([])
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise InputError(f"{wanted} Got {given!r}.")
    return values
