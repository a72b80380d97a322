"""Estimates as plain data: nested mappings and lists of arrays, numbers and text.

The keys are the file format. A field that is renamed or added here, or in a tuple or dataclass
that passes through `plain`, must still be read from the files of earlier formats.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import jax

from bayesvar.inference.method import DailyDraws, Draws
from bayesvar.inference.posterior import Evaluation, Target
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc.sampler import SMCState
from bayesvar.inference.smc.tempering import Effort, Population, state_shape
from bayesvar.models.base import Model

Saved = dict[str, Any]


def plain(value: Any) -> Any:
    """Named tuples and dataclasses as mappings by field, and other tuples as lists."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def saved_draws(draws: Draws) -> Saved:
    saved: Saved = plain(draws)
    if draws.memory is not None:
        for own, live in zip(saved["memory"]["populations"], draws.memory.populations, strict=True):
            own["evaluation"]["state"] = jax.tree.leaves(live.evaluation.state)
    return saved


def restored_draws(model: Model, saved: Saved) -> Draws:
    memory = saved["memory"] and _tracker(model, saved["memory"])
    parts: Saved = {"tomorrow": DailyDraws(**saved["tomorrow"]), "memory": memory}
    return Draws(**saved | parts)


def _tracker(model: Model, saved: Saved) -> SMCState:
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
