"""The posterior samplers by name. Each works for every recursion."""

from bayesvar.inference.mcmc.metropolis import Metropolis
from bayesvar.inference.mcmc.nuts import Nuts
from bayesvar.inference.method import Method
from bayesvar.inference.smc.sampler import SMC

SAMPLERS: dict[str, Method] = {"smc": SMC(), "metropolis": Metropolis(), "nuts": Nuts()}
