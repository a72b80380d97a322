"""A method's `Draws` to and from `plain` data, with the state from which a sampler goes on."""

import jax

from bayesvar.inference.method import Draws
from bayesvar.inference.plain import Saved, plain
from bayesvar.inference.posterior import Evaluation, Target
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc.populations import Effort, Population, state_shape
from bayesvar.inference.smc.state import SMCState
from bayesvar.inference.summary import DailyDraws
from bayesvar.models.base import Model


def saved_draws(draws: Draws) -> Saved:
    saved: Saved = plain(draws)
    if not draws.sample_stats:
        del saved["sample_stats"]
    if draws.memory is not None:
        del saved["memory"]["pareto_k"]  # format 1 keeps it among the diagnostics
        for own, live in zip(saved["memory"]["populations"], draws.memory.populations, strict=True):
            own["evaluation"]["state"] = jax.tree.leaves(live.evaluation.state)
    return saved


def restored_draws(model: Model, saved: Saved) -> Draws:
    pareto_k = saved["diagnostics"].get("pareto_k")
    memory = saved["memory"] and _state(model, saved["memory"] | {"pareto_k": pareto_k})
    parts: Saved = {"tomorrow": DailyDraws(**saved["tomorrow"]), "memory": memory}
    return Draws(**saved | parts)


def _state(model: Model, saved: Saved) -> SMCState:
    shape = jax.tree.structure(state_shape(model))

    def population(own: Saved) -> Population:
        state = jax.tree.unflatten(shape, own["evaluation"]["state"])
        parts: Saved = {
            "stream": RngCounter(**own["stream"]),
            "target": Target(**own["target"]),
            "evaluation": Evaluation(**own["evaluation"] | {"state": state}),
            "effort": Effort(**own["effort"]),
        }
        return Population(**own | parts)

    tuples: Saved = {
        "populations": tuple(map(population, saved["populations"])),
        "calibrated_on": tuple(saved["calibrated_on"]),
    }
    return SMCState(**saved | tuples)
