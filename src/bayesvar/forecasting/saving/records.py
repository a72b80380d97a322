"""A `Fit` as plain data, and back."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecaster, Sample, Settings
from bayesvar.forecasters.caviar import Caviar, custom
from bayesvar.forecasters.registry import get_forecaster, spelled_out
from bayesvar.forecasting.inputs import Position
from bayesvar.forecasting.result import Fit
from bayesvar.forecasting.saving.priors import restored_prior, saved_prior
from bayesvar.forecasting.saving.series import restored_series, saved_series
from bayesvar.inference.saved import Saved, plain

# Rounding differs between machines and versions, in float32 for a step and float64 for a loss.
STEP_TOLERANCE, LOSS_TOLERANCE = 1e-4, 1e-6


class Key(NamedTuple):
    """What tells the fits of one file apart."""

    series: str
    model: str
    alpha: float
    position: str

    @classmethod
    def of(cls, record: Saved) -> "Key":
        return cls(*(record[name] for name in cls._fields))

    def __str__(self) -> str:
        return f"{self.series} ({self.model}, alpha {self.alpha:g}, {self.position})"


def record_of(fit: Fit) -> Saved:
    held, settings = fit._position, fit._settings
    name = "returns" if held.returns.name is None else str(held.returns.name)
    return {
        **Key(name, fit.model, fit.alpha, fit.position)._asdict(),
        "definition": _definition(fit),
        "settings": settings and plain(replace(settings, prior=saved_prior(settings.prior))),
        "returns": saved_series(held.returns),
        "exog": [saved_series(series) for series in held.exog],
        "sample": plain(held.sample()),
        "converged": fit.converged,
        "estimate": fit._estimate.saved(),
    }


def position_of(record: Saved) -> Position:
    exog = tuple(map(restored_series, record["exog"]))
    return Position(restored_series(record["returns"]), record["position"], exog)


def restored(record: Saved, model: Any = None, prior: Any = None) -> Fit:
    """`model` and `prior` supply what a file cannot hold."""
    definition, settings, alpha = record["definition"], record["settings"], record["alpha"]
    if "builder" in definition:
        forecaster = get_forecaster(definition["builder"], definition["options"])
    else:
        forecaster = _own_model(record, model)
    prior = restored_prior(settings["prior"] if settings else "weak", prior)
    settings = settings and Settings(**settings | {"prior": prior})
    estimate = forecaster.restore(Sample(**record["sample"]), alpha, settings, record["estimate"])
    fit = Fit(forecaster, estimate, position_of(record), alpha, settings)
    if "loss" in definition and not _close(fit.loss, definition["loss"], LOSS_TOLERANCE):
        raise _another_model(fit.model)
    return fit


def _definition(fit: Fit) -> Saved:
    forecaster = fit._forecaster
    if forecaster.registered:
        builder, options = spelled_out(forecaster.name)
        return {"builder": builder, "options": options}
    assert isinstance(forecaster, Caviar)
    probes = custom.probes(forecaster.model)
    return {
        "parameters": forecaster.model.names,
        "probes": probes,
        "behaviour": custom.behaviour(forecaster.model, probes),
        "loss": fit.loss,
    }


def _own_model(record: Saved, model: Any) -> Forecaster:
    definition = record["definition"]
    if not isinstance(model, Caviar):
        raise InputError(
            f"The fit is of your own model {record['model']}, whose code a file cannot hold. "
            "Define it again, and pass it as load(path, model=...)."
        )
    if model.model.names != definition["parameters"] or not _close(
        custom.behaviour(model.model, definition["probes"]), definition["behaviour"], STEP_TOLERANCE
    ):
        raise _another_model(record["model"])
    return model


def _close(one: Any, other: Any, tolerance: float) -> bool:
    smallest = tolerance if np.ndim(one) else 0
    return np.allclose(one, other, tolerance, smallest, equal_nan=True)


def _another_model(name: str) -> InputError:
    return InputError(
        f"model is not the {name} that the fit was made with: its step, parameters or limits "
        "differ. Give the original definition, or fit again."
    )
