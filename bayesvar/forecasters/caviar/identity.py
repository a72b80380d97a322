"""What tells one of a user's models from another, since functions cannot be saved or compared."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.engine.devices import current
from bayesvar.engine.program import own_settings
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.caviar.forecaster import Caviar
from bayesvar.forecasters.combinations import Ensemble
from bayesvar.forecasters.registry import get_forecaster, spelled_out
from bayesvar.inference.plain import Saved
from bayesvar.models.base import Array, Day, Model

PROBES = 64
STRETCH = 5  # takes the probes far enough from the prior's mean to meet the limits of stability
TOLERANCE = 1e-4  # float32 rounding differs between machines and versions
PROBE_ALPHA = 0.05


def definition_of(forecaster: Forecaster) -> Saved:
    """What a file keeps of a model: its name and options, or for a user's, how it behaves."""
    if isinstance(forecaster, Caviar) and not forecaster.registered:
        model = forecaster.model
        points = _probes(model)
        return {"parameters": model.names, "probes": points, "behaviour": _behaviour(model, points)}
    builder, options = spelled_out(forecaster.name)
    own = [{"name": m.name, **definition_of(m)} for m in _own_members(forecaster)]
    return {"builder": builder, "options": options} | ({"own": own} if own else {})


def defined_by(definition: Saved, name: str, given: Any) -> Forecaster:
    """The model that a file calls `name`. `given` is the user's model, or a list of them."""
    given = list(given) if isinstance(given, list | tuple) else [given]
    if "builder" not in definition:
        candidates = [model for model in given if isinstance(model, Caviar)]
        if not candidates:
            raise InputError(
                f"The fit is of your own model {name}, whose code a file cannot hold. "
                "Define it again, and pass it as load(path, model=...)."
            )
        for candidate in sorted(candidates, key=lambda model: model.name != name):
            if _matches(candidate.model, definition):
                return candidate
        raise another_model(name)
    options = dict(definition["options"])
    if own := {x["name"]: defined_by(x, x["name"], given) for x in definition.get("own", ())}:
        options["members"] = [own.get(member, member) for member in options["members"]]
    return get_forecaster(definition["builder"], options)


def another_model(name: str) -> InputError:
    return InputError(
        f"model is not the {name} that the fit was made with: its step, parameters or limits "
        "differ. Give the original definition, or fit again."
    )


def traced_days(forecaster: Forecaster) -> Mapping[Model, Any]:
    """For each of the user's models that a forecaster is or holds, the jaxpr of one day."""
    own = isinstance(forecaster, Caviar) and not forecaster.registered
    models = [m.model for m in ([forecaster] if own else _own_members(forecaster))]  # type: ignore[attr-defined]

    def traced(model: Model) -> Any:
        def one_day(params: Any, var: Array, day: Day) -> tuple[Array, ...]:
            b = model.named(params)
            return *_answers(model, b, var, day), model.stable(b)

        one = np.ones(1, np.float32)
        with jax.enable_x64(False):
            return jax.make_jaxpr(one_day)([one] * len(model.names), one, Day(one[0], one[0]))

    return {model: traced(model) for model in models}


def _own_members(forecaster: Forecaster) -> list[Forecaster]:
    members = forecaster.members if isinstance(forecaster, Ensemble) else ()
    return [member for member in members if not member.registered]


def _matches(model: Model, definition: Saved) -> bool:
    if model.names != definition["parameters"]:
        return False
    found, saved = _behaviour(model, definition["probes"]), definition["behaviour"]
    return found.shape == saved.shape and np.allclose(
        found, saved, TOLERANCE, TOLERANCE, equal_nan=True
    )


def _probes(model: Model) -> np.ndarray:
    """Points to try a step at: a row for each coefficient, then VaR, the return and exog."""
    noise = np.random.default_rng(0).normal(size=(len(model.parameters) + 3, PROBES))
    params = [p.mean + 0.3 * p.sd * z for p, z in zip(model.parameters, noise, strict=False)]
    return np.array([*params, np.exp(0.7 + 0.3 * noise[-3]), 1.5 * noise[-2], noise[-1]])


def _behaviour(model: Model, points: np.ndarray) -> np.ndarray:
    means = np.array([[p.mean] for p in model.parameters])

    def answers(points: Array) -> Array:
        params, (var, ret, exog) = points[:-3], points[-3:]
        far = model.named(means + STRETCH * (params - means))
        found = *_answers(model, model.named(params), var, Day(ret, exog)), model.stable(far)
        return jnp.concatenate([jnp.broadcast_to(x, var.shape) for x in found])

    declared = [(p.mean, p.sd, p.units) for p in model.parameters]
    with own_settings(x64=False), jax.default_device(current().devices[0]):
        found = np.asarray(jax.jit(answers)(points))
    return np.r_[np.ravel(declared), model.hints.smooth, model.data.exog_columns, found]


def _answers(model: Model, b: Any, var: Array, day: Day) -> list[Array]:
    """All that a model makes of one day after a VaR of `var`. Every column of exog is `day`'s."""
    columns = (PROBE_ALPHA,) * model.has_es + (day.exog,) * model.data.exog_columns
    if model.has_es or len(columns) > 1:
        day = day._replace(exog=columns)
    state = model.step(b, model.start(b, var), day)
    readers = [read for read in (model.var, model.es) if read is not None]
    answers = [read(b, state) for read in readers]
    return answers + (jax.tree.leaves(state) if state is not answers[0] else [])
