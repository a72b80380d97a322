"""What identifies a run: everything that its results depend on, and nothing else."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesvar import __version__
from bayesvar.atomic import replacing
from bayesvar.errors import DataWarning, InputError, warn

if TYPE_CHECKING:
    from bayesvar.forecasters.base import Forecaster, Settings


MANIFEST, FORMAT = "run.json", 1
LIBRARIES = ("jax", "numpy", "scipy", "numpyro")
SETTINGS = ("method", "calibrate", "prior", "chains", "draws", "warmup", "starts")
DIGITS = 16  # of a checksum
MAX_DIFFERENCES = 5


@dataclass(frozen=True)
class Manifest:
    """The content of run.json. `identity` holds only what JSON gives back unchanged."""

    kind: str
    identity: dict[str, Any]
    bayesvar: str = field(default_factory=lambda: __version__)
    libraries: dict[str, str] = field(default_factory=lambda: {n: version(n) for n in LIBRARIES})
    jeffreys: bool = True  # as in `Settings`

    @property
    def digest(self) -> str:
        return checksum(json.dumps([self.kind, self.identity, self.bayesvar], sort_keys=True))

    def write(self, folder: Path) -> None:
        with replacing(folder / MANIFEST) as stream:
            stream.write(json.dumps({"bayesvar_run_format": FORMAT, **asdict(self)}, indent=2))
            stream.write("\n")

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        try:
            content = json.loads((folder / MANIFEST).read_bytes())
            format = content["bayesvar_run_format"]
            if format <= FORMAT:
                identity, libraries = dict(content["identity"]), dict(content["libraries"])
                jeffreys = content.get("jeffreys", False)
                return cls(content["kind"], identity, content["bayesvar"], libraries, jeffreys)
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(
                f"{folder / MANIFEST} is damaged or not bayesvar's, so there is no telling what "
                "the folder holds. Choose another folder, or empty this one."
            ) from None
        raise InputError(
            f"{folder} has format {format}, and bayesvar {__version__} reads up to {FORMAT}. "
            "Upgrade bayesvar, or choose another folder."
        )

    def check_same(self, earlier: "Manifest", folder: Path) -> None:
        if earlier.kind != self.kind:
            found = [f"it is a {earlier.kind}"]
        else:
            found = _differences(earlier.identity, self.identity, "")
        if found:
            more = len(found) - MAX_DIFFERENCES
            listed = "; ".join(found[:MAX_DIFFERENCES] + [f"and {more} more"] * (more > 0))
            raise InputError(
                f"{folder} holds a different run: {listed}. Choose another folder, or delete "
                "this one to start afresh."
            )

    def warn_of_libraries(self, earlier: "Manifest", folder: Path) -> None:
        if found := _differences(earlier.libraries, self.libraries, ""):
            warn(
                f"The run in {folder} began with other libraries, so its results may differ a "
                f"little from those of an unbroken run: {'; '.join(found)}.",
                DataWarning,
            )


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


def _differences(there: Any, here: Any, name: str) -> list[str]:
    if not (isinstance(there, dict) and isinstance(here, dict)):
        return [] if there == here else [f"{name} is {there} there and {here} here"]
    found = []
    for key in there | here:
        inner = f"{name} {key}".strip()
        if key in there and key in here:
            found += _differences(there[key], here[key], inner)
        else:
            found.append(f"{inner} is only {'there' if key in there else 'here'}")
    return found
