"""Settings, priors and models as the words and checksums by which a run is known."""

import hashlib
import json
import re
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from bayesvar.forecasters.base import Forecaster, Settings

SETTINGS = ("method", "calibrate", "prior", "chains", "draws", "warmup", "starts")
DIGITS = 16  # of a checksum


def checksum(*parts: str | np.ndarray) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else part.astype("<f8").tobytes())
        digest.update(b"\0")
    return digest.hexdigest()[:DIGITS]


def describe_settings(settings: "Settings") -> dict[str, Any]:
    described = {name: getattr(settings, name) for name in SETTINGS}
    if isinstance(settings.prior, dict):
        described["prior"] = {name: _describe_prior(own) for name, own in settings.prior.items()}
    elif not isinstance(settings.prior, str):
        described["prior"] = f"learnt ({checksum(repr(vars(settings.prior)))})"
    return described


def describe_model(forecaster: "Forecaster") -> str:
    """A name says all about a built-in model. A user's is known by what its functions compute."""
    if forecaster.registered:
        return forecaster.name
    from bayesvar.forecasters.caviar.identity import traced_days

    parts: list[str | np.ndarray] = []
    for model, traced in traced_days(forecaster).items():
        priors = [[p.name, p.mean, p.sd, p.units] for p in model.parameters]
        declared = json.dumps([priors, model.hints.smooth, model.data.exog_columns])
        parts += [_no_addresses(traced), declared, *map(np.asarray, traced.consts)]
    return f"{forecaster.name} ({checksum(*parts)})" if parts else forecaster.name


def _describe_prior(prior: Any) -> str:
    import jax

    leaves, structure = jax.tree.flatten(prior)
    numbers = ", ".join(str(np.asarray(leaf).tolist()) for leaf in leaves)
    # The structure names what a prior is built from, such as the base of a truncated one.
    kinds = re.findall(r"CustomNode\((\w+)", str(structure))
    return f"{' '.join(kinds)}({numbers})"


def _no_addresses(value: Any) -> str:
    return re.sub(r" at 0x[0-9a-f]+", "", str(value))
