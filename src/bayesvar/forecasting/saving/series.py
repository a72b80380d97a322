"""A pandas Series as plain data."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesvar.inference.saved import Saved


def saved_series(series: pd.Series) -> Saved:
    index = series.index
    labels = json.dumps(
        {"name": series.name, "index_names": list(index.names), "attrs": series.attrs},
        default=lambda value: value.item() if isinstance(value, np.generic) else str(value),
        skipkeys=True,
    )
    return {"values": series.to_numpy(), "index": _saved_index(index), "labels": labels}


def restored_series(saved: Saved) -> pd.Series:
    labels = json.loads(saved["labels"])
    index = _restored_index(saved["index"]).set_names(list(map(_hashable, labels["index_names"])))
    series = pd.Series(saved["values"], index, name=_hashable(labels["name"]))
    series.attrs = labels["attrs"]
    return series


def _saved_index(index: pd.Index) -> Saved:
    if isinstance(index, pd.RangeIndex):
        return {"range": [int(index.start), int(index.stop), int(index.step)]}
    if isinstance(index, pd.DatetimeIndex):
        # Arrow knows a portable name for the zones of zoneinfo, pytz and dateutil alike.
        zone = index.tz and pa.array(index[:1]).type.tz
        instants = index.tz_convert(None) if zone else index
        return {"dates": instants.to_numpy(), "zone": zone, "freq": index.freqstr}
    if index.dtype.kind in "iufm":
        return {"numbers": index.to_numpy()}
    return {"labels": json.dumps(index.tolist(), default=str)}


def _restored_index(saved: Saved) -> pd.Index:
    if "range" in saved:
        return pd.RangeIndex(*saved["range"])
    if "numbers" in saved:
        return pd.Index(saved["numbers"])
    if "labels" in saved:
        return pd.Index(list(map(_hashable, json.loads(saved["labels"]))))
    index = pd.DatetimeIndex(saved["dates"])
    if saved["zone"]:
        index = index.tz_localize("UTC").tz_convert(saved["zone"])
    with suppress(ValueError):  # a calendar of holidays has no name to be rebuilt from
        index = pd.DatetimeIndex(index, freq=saved["freq"])
    return index


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label
