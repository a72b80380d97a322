"""A `Fit`, with its series and its priors, as plain data, and back.

Whatever imports JAX is imported late, since some models need none.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesvar.checks import position_sign
from bayesvar.errors import InputError
from bayesvar.fitting.inputs import INPUTS
from bayesvar.fitting.options import check_prior
from bayesvar.fitting.position import Position
from bayesvar.fitting.result import Fit, parts_of
from bayesvar.forecasters.base import Sample, Settings
from bayesvar.forecasters.registry import get_forecaster, spelled_out
from bayesvar.inference.inputs import PRIORS
from bayesvar.inference.plain import Saved, plain

LOSS_TOLERANCE = 1e-6  # rounding differs between machines and versions

FAMILIES = {
    "Beta": ("concentration1", "concentration0"),
    "Cauchy": ("loc", "scale"),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "Laplace": ("loc", "scale"),
    "LogNormal": ("loc", "scale"),
    "Normal": ("loc", "scale"),
    "StudentT": ("df", "loc", "scale"),
    "Uniform": ("low", "high"),
}
PROBES = np.linspace(-6, 6, 9, dtype=np.float32)  # before they are mapped into the support
TOLERANCE = 1e-4  # of a float32 log density, between versions of numpyro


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
    if isinstance(fit.returns, pd.DataFrame):
        return _joint_record(fit)
    held, settings = parts_of(fit).position, parts_of(fit).settings
    name = "returns" if held.returns.name is None else str(held.returns.name)
    return {
        **Key(name, fit.model, fit.alpha, fit.position)._asdict(),
        "definition": _definition(fit),
        "settings": settings and plain(replace(settings, prior=saved_prior(settings.prior))),
        "returns": saved_series(held.returns),
        "exog": [saved_series(series) for series in held.exog],
        "inputs": {name: _saved_input(own) for name, own in held.inputs.items()},
        "sample": _saved_sample(held),
        "converged": fit.converged,
        "estimate": parts_of(fit).estimate.saved(),
    }


def _joint_record(fit: Any) -> Saved:
    from bayesvar.fitting.joint_result import joint_estimate_of

    returns, estimate = fit.returns, joint_estimate_of(fit)
    return {
        **Key(", ".join(map(str, returns.columns)), fit.model, fit.alpha, fit.position)._asdict(),
        "definition": {"system": plain(estimate.system)},
        "settings": plain(estimate.settings),
        "returns": [saved_series(series) for _, series in returns.items()],
        "converged": fit.converged,
        "estimate": estimate.saved(),
    }


def _joint_restored(record: Saved) -> Fit:
    from bayesvar.fitting.joint_result import JointFit, gains_of
    from bayesvar.forecasters.joint.estimate import JointEstimate
    from bayesvar.forecasters.joint.systems import SYSTEMS

    system, side = SYSTEMS[record["model"]](**record["definition"]["system"]), record["position"]
    returns = pd.concat(map(restored_series, record["returns"]), axis=1)
    settings = record["settings"] and Settings(**record["settings"])
    estimate = JointEstimate.restored(system, gains_of(returns, side), settings, record["estimate"])
    return cast(Fit, JointFit(estimate, returns, side))


def position_of(record: Saved) -> Position:
    exog = tuple(map(restored_series, record["exog"]))
    inputs = {name: _restored_input(own) for name, own in record["inputs"].items()}
    return Position(restored_series(record["returns"]), record["position"], exog, inputs)


def _saved_sample(held: Position) -> Saved:
    """What the model saw, which a later version might work out otherwise.

    It is kept as its difference from what the position holds, which is mostly zero and so small.
    """
    sample = held.sample()
    offsets = {
        name: sample.inputs[name] - own for name, own in _as_held(held.inputs, held.side).items()
    }
    return {"exog": sample.exog, "inputs": {**sample.inputs, **offsets}, "offsets": True}


def sample_of(record: Saved) -> Sample:
    saved, gains = record["sample"], record["returns"]["values"] * position_sign(record["position"])
    held = _as_held(record["inputs"], record["position"]) if saved.get("offsets") else {}
    sums = {name: saved["inputs"][name] + own for name, own in held.items()}
    return Sample(gains, saved["exog"], saved["inputs"] | sums)


def _as_held(inputs: Mapping[str, Any], side: str) -> dict[str, np.ndarray]:
    """The inputs that are held with a row for each return, with no check made."""
    arrays = {name: x for name, x in inputs.items() if isinstance(x, np.ndarray) and x.size}
    found = {name: INPUTS[name].unchecked(x) for name, x in arrays.items()}
    return {name: INPUTS[name].mirrored(x) if side == "short" else x for name, x in found.items()}


def _saved_input(held: Any) -> Any:
    if isinstance(held, pd.DataFrame):
        return {name: saved_series(column) for name, column in held.items()}
    return held


def _restored_input(saved: Any) -> Any:
    if isinstance(saved, dict):
        return pd.DataFrame({name: restored_series(own) for name, own in saved.items()})
    return saved


def restored(record: Saved, model: Any = None, prior: Any = None) -> Fit:
    """`model` and `prior` supply what a file cannot hold."""
    definition, settings, alpha = record["definition"], record["settings"], record["alpha"]
    if "system" in definition:
        return _joint_restored(record)
    if "builder" in definition and "own" not in definition:
        forecaster = get_forecaster(definition["builder"], definition["options"])
    else:
        from bayesvar.forecasters.caviar.identity import defined_by

        forecaster = defined_by(definition, record["model"], model)
    prior = restored_prior(settings["prior"] if settings else "weak", prior)
    settings = settings and Settings(**settings | {"prior": prior})
    estimate = forecaster.restore(sample_of(record), alpha, settings, record["estimate"])
    fit = Fit(forecaster, estimate, position_of(record), alpha, settings)
    if "loss" in definition and not np.isclose(
        fit.loss, definition["loss"], LOSS_TOLERANCE, 0, True
    ):
        from bayesvar.forecasters.caviar.identity import another_model

        raise another_model(fit.model)
    return fit


def _definition(fit: Fit) -> Saved:
    forecaster = parts_of(fit).forecaster
    if forecaster.registered:
        builder, options = spelled_out(forecaster.name)
        return {"builder": builder, "options": options}
    from bayesvar.forecasters.caviar.identity import definition_of

    return definition_of(forecaster) | {"loss": fit.loss}


def saved_series(series: pd.Series) -> Saved:
    index = series.index
    labels = json.dumps(
        {"name": series.name, "index_names": list(index.names), "attrs": series.attrs},
        default=lambda value: value.item() if isinstance(value, np.generic) else str(value),
        skipkeys=True,
    )
    return {"values": series.to_numpy(), "index": _saved_index(index), "labels": labels}


def restored_series(saved: Saved) -> pd.Series:
    labels = json.loads(saved["labels"])
    index = _restored_index(saved["index"]).set_names(list(map(_hashable, labels["index_names"])))
    series = pd.Series(saved["values"], index, name=_hashable(labels["name"]))
    series.attrs = labels["attrs"]
    return series


def _saved_index(index: pd.Index) -> Saved:
    if isinstance(index, pd.RangeIndex):
        return {"range": [int(index.start), int(index.stop), int(index.step)]}
    if isinstance(index, pd.DatetimeIndex):
        # Arrow knows a portable name for the zones of zoneinfo, pytz and dateutil alike.
        zone = index.tz and pa.array(index[:1]).type.tz
        instants = index.tz_convert(None) if zone else index
        return {"dates": instants.to_numpy(), "zone": zone, "freq": index.freqstr}
    if index.dtype.kind in "iufm":
        return {"numbers": index.to_numpy()}
    return {"labels": json.dumps(index.tolist(), default=str)}


def _restored_index(saved: Saved) -> pd.Index:
    if "range" in saved:
        return pd.RangeIndex(*saved["range"])
    if "numbers" in saved:
        return pd.Index(saved["numbers"])
    if "labels" in saved:
        return pd.Index(list(map(_hashable, json.loads(saved["labels"]))))
    return _dates(saved["dates"].tobytes(), saved["dates"].dtype, saved["zone"], saved["freq"])


@lru_cache(maxsize=8)
def _dates(instants: bytes, dtype: np.dtype, zone: str | None, freq: Any) -> pd.Index:
    """Checking a frequency is slow, and a book's series mostly share their dates."""
    index = pd.DatetimeIndex(np.frombuffer(instants, dtype).copy())
    if zone:
        index = index.tz_localize("UTC").tz_convert(zone)
    with suppress(ValueError):  # a calendar of holidays has no name to be rebuilt from
        index = pd.DatetimeIndex(index, freq=freq)
    return index


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label


def saved_prior(prior: Any) -> Any:
    if isinstance(prior, str):
        return prior
    from bayesvar.forecasters.har.prior import LearntPrior, as_text

    if isinstance(prior, LearntPrior):
        return as_text(prior)
    return {name: _saved_distribution(distribution) for name, distribution in prior.items()}


def restored_prior(saved: Any, given: Any) -> Any:
    """The saved prior, with the distributions that are `given` again in their places."""
    if given is None and saved in PRIORS:
        return saved
    from bayesvar.forecasters.har.prior import from_text

    given = {} if given is None else check_prior(given)
    if isinstance(saved, str) and saved.startswith("{"):
        saved = from_text(saved)
    if not (isinstance(saved, dict) and isinstance(given, dict)):
        if given not in ({}, saved):
            raise InputError("prior is not the one that the fit was made with. Leave it out.")
        return saved
    from numpyro import distributions

    for name, distribution in given.items():
        if name not in saved or not _is_same(distribution, saved[name]):
            raise InputError(
                f"The prior for {name} is not the one that the fit was made with. Give that one, "
                "or fit again."
            )
    priors = {}
    for name, own in saved.items():
        if name in given:
            priors[name] = given[name]
        elif own["family"] in FAMILIES and own["arguments"] is not None:
            priors[name] = getattr(distributions, own["family"])(**own["arguments"])
        else:
            raise InputError(
                f"The fit's prior for {name} is a {own['family']}, which a file cannot hold. "
                f"Give it again, as load(path, prior={{{name!r}: ...}})."
            )
    return priors


def _saved_distribution(distribution: Any) -> Saved:
    import jax
    from numpyro import distributions

    family, arguments = type(distribution).__name__, None
    if family in FAMILIES and type(distribution) is getattr(distributions, family):
        arguments = {name: _number(getattr(distribution, name)) for name in FAMILIES[family]}
    with jax.numpy_rank_promotion("allow"):
        points = np.asarray(distributions.biject_to(distribution.support)(PROBES))
    densities = _log_density(distribution, points)
    return {"family": family, "arguments": arguments, "points": points, "log_density": densities}


def _number(value: Any) -> Any:
    """A Python number stays one, since JAX gives it the precision of whatever it meets."""
    import jax

    if isinstance(value, jax.Array):
        return value.item() if value.weak_type else np.asarray(value)
    return value


def _log_density(distribution: Any, points: np.ndarray) -> np.ndarray:
    import jax

    with jax.numpy_rank_promotion("allow"):
        return np.asarray(distribution.log_prob(points))


def _is_same(distribution: Any, saved: Saved) -> bool:
    points = saved["points"]
    return bool(np.all(distribution.support(points))) and np.allclose(
        _log_density(distribution, points), saved["log_density"], TOLERANCE, TOLERANCE
    )
