"""The posterior samplers by name. Each works for every recursion."""

from bayesvar.inference.draws import Method
from bayesvar.inference.metropolis import Metropolis
from bayesvar.inference.nuts import Nuts
from bayesvar.inference.sequential import Sequential

SAMPLERS: dict[str, Method] = {"smc": Sequential(), "metropolis": Metropolis(), "nuts": Nuts()}
