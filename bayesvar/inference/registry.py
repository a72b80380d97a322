"""The methods that estimate any recursion, by name. All of them take users' priors."""

from bayesvar.inference.mcmc.metropolis import Metropolis
from bayesvar.inference.mcmc.nuts import Nuts
from bayesvar.inference.method import Method
from bayesvar.inference.pinball.estimator import Pinball, TwoStage
from bayesvar.inference.smc.sampler import SMC
from bayesvar.models.direct import first_component_share

METHODS: dict[str, Method] = {
    "smc": SMC(),
    "metropolis": Metropolis(),
    "nuts": Nuts(),
    "pinball": Pinball(),
    "evolution": Pinball(evolution=True),
    "two-stage": TwoStage(first_component_share),
}
SAMPLERS = {name: method for name, method in METHODS.items() if method.samples}
