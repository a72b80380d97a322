"""What identifies a run: everything that its results depend on, and nothing else."""

import json
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bayesvar import __version__
from bayesvar.atomic import replacing
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.execution.descriptions import checksum

MANIFEST, FORMAT = "run.json", 1
LIBRARIES = ("jax", "numpy", "scipy", "numpyro")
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
