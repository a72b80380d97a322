"""How release 0.1.0 wrote calls.json, which adds to surface.json. It must never be remade."""

import json

import bayesvar as bv
from tests.release import surface
from tests.release.runs import RELEASE

assert bv.__version__ == RELEASE.name
calls = {
    "constructors": surface.constructors(),
    "positionals": {name: surface.positionals(name) for name in surface.COMMANDS},
}
(RELEASE / "calls.json").write_text(json.dumps(calls, indent=1) + "\n")
