"""An ordinary new day for all the populations at once: one small program and no thread.

It gives what `follow` would, whose fixed cost is several times that of such a day.
"""

from collections.abc import Sequence

import jax
import numpy as np

from bayesvar.engine.runtime import program
from bayesvar.inference.draws import DailyDraws
from bayesvar.inference.smc import REJUVENATE_BELOW, Population
from bayesvar.inference.target import Evaluation, Target, evaluate
from bayesvar.inference.weights import effective_share, normalise, reweighted
from bayesvar.models.base import Array, Day, Model


def reweight_all(
    model: Model, populations: Sequence[Population], days: Day, new: Target
) -> tuple[tuple[Population, ...], DailyDraws] | None:
    """The populations at `new`, and its next day; None if any of them needs tempering."""
    own = [(p.params, p.log_weights, p.evaluation) for p in populations]
    stacked = jax.tree.map(lambda *parts: np.array(parts), *own)
    old = populations[0].target
    # Each argument costs microseconds to hand over, so the targets travel as two arrays.
    bounds = np.array([old[:2], new[:2]])
    numbers = np.array([old[2:], new[2:]], np.float32)
    log_weights, evaluation, outputs, weights, shares = _reweight(
        model, *stacked, days, bounds, numbers
    )
    if not (shares >= REJUVENATE_BELOW).all():
        return None
    leaves, structure = jax.tree.flatten(evaluation)
    moved = tuple(
        population._replace(
            target=new,
            log_weights=log_weights[i],
            evaluation=jax.tree.unflatten(structure, [leaf[i] for leaf in leaves]),
        )
        for i, population in enumerate(populations)
    )
    healthy = np.array([[population.healthy] for population in populations])
    return moved, DailyDraws(outputs[:, None], weights[:, None], healthy)


@program
def _reweight(
    model: Model,
    params: Array,
    log_weights: Array,
    known: Evaluation,
    days: Day,
    bounds: Array,
    numbers: Array,
) -> tuple[Array, Evaluation, Array, Array, Array]:
    old, new = (Target._make([*bounds[i], *numbers[i, :-1], numbers[i, -1] > 0]) for i in range(2))
    # The populations lie end to end on one axis for the sweep.
    flat = jax.tree.map(lambda x: x.ravel(), known)
    draws = params.swapaxes(0, 1).reshape(params.shape[1], -1)
    result = evaluate(model, draws, days, new, (old, flat))
    outputs = model.outputs(model.named(draws), result.state).reshape(-1, *log_weights.shape)
    result = jax.tree.map(lambda x: x.reshape(log_weights.shape), result)
    log_weights = jax.vmap(reweighted)(log_weights, result.log_density, known.log_density)
    weights, shares = jax.vmap(lambda x: (normalise(x), effective_share(x)))(log_weights)
    return log_weights, result, outputs.swapaxes(0, 1), weights, shares
