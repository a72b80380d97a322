"""Records of earlier formats, restated in the current one. Nothing else knows those formats."""

from typing import Any

import numpy as np

from bayesvar.data.ranges import as_bars


def migrated(record: dict[str, Any], format: int) -> dict[str, Any]:
    if format >= 2:
        return record
    record = record | {"settings": record["settings"] and record["settings"] | {"jeffreys": False}}
    return _with_named_inputs(record) if "sample" in record else record  # a joint fit has none


def _with_named_inputs(record: dict[str, Any]) -> dict[str, Any]:
    """Format 1 kept the true ranges and the dates of `har` as the two columns of its exog."""
    sample, held, inputs = record["sample"], {}, {}
    if (ranges := record.pop("ranges", None)) is not None:
        held, inputs = {"dates": True}, {"dates": sample["exog"][:, 1]}
        if record["definition"]["options"]["ranges"]:
            bars = as_bars(ranges) if ranges.size else np.zeros((len(ranges), 2))
            bars = bars if record["position"] == "long" else -bars[:, ::-1]
            held["ranges"], inputs["ranges"] = ranges, bars * (sample["exog"][:, :1] > 0)
        sample = sample | {"exog": np.zeros(len(sample["returns"]))}
    return record | {"inputs": held, "sample": sample | {"inputs": inputs}}
