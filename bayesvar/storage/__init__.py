"""`Fit.save` and `load`."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from bayesvar.engine.devices import find, placed
from bayesvar.errors import InputError
from bayesvar.fitting.argument_types import ModelLike, Prior
from bayesvar.fitting.base_result import estimate_of
from bayesvar.fitting.result import Fit
from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.storage import netcdf
from bayesvar.storage.records import Key, record_of, restored

MAX_LISTED = 10


def save(fit: Fit, path: Any) -> None:
    netcdf.write(as_path(path), [record_of(fit)], posterior_of(fit))


def check_replaceable(path: Any) -> None:
    """Refuse a path that cannot take a file, or whose file bayesvar did not write."""
    path = as_path(path)
    if netcdf.has_content(path):
        netcdf.check_ours(path)
    netcdf.check_target(path)


def posterior_of(fit: Fit) -> Any:
    return None if estimate_of(fit).draws is None else fit.posterior


def load(
    path: str | PathLike[str],
    *,
    series: str | None = None,
    model: ModelLike | Sequence[ModelLike] | None = None,
    alpha: float | None = None,
    position: str | None = None,
    prior: Prior | None = None,
    device: str = "auto",
) -> Fit:
    """Read a fit that `Fit.save`, `fit --out` or `forecast --state` wrote. Nothing is refitted.

    Parameters
    ----------
    path
        The netCDF file.
    series, model, alpha, position
        Choose one fit from a file that holds several. A model from `define_model` must always
        be given again, because a file holds no code; for an ensemble of several, as a list.
    prior
        The fit's numpyro distributions by name, if they are of a family that a file cannot hold.
    device
        Where the fit goes on, as in `fit`. A file belongs to no device.

    Returns
    -------
    Fit
        It forecasts and updates as the saved one would have.

    Raises
    ------
    InputError
        If the file is missing, damaged, foreign or of a newer format, or if `model` or `prior`
        is not what the fit was made with.

    Examples
    --------
    >>> import bayesvar as bv
    >>> bv.fit(bv.example("sp500"), "hs").save("fit.nc")
    >>> bv.load("fit.nc").model
    'hs'
    """
    records = netcdf.read(as_path(path))
    name = model.name if isinstance(model, Forecaster) else model
    if isinstance(model, str) and all(record["model"] != model for record in records):
        name = get_forecaster(model).name
    given = model if isinstance(model, list | tuple) else [model]
    own = {each.name for each in given if isinstance(each, Forecaster) and not each.registered}
    holders = [r for r in records if own & {m["name"] for m in r["definition"].get("own", ())}]
    if holders and not (len(given) == 1 and any(record["model"] in own for record in records)):
        records, name = holders, None  # ensembles that have the user's models as members
    wanted = {"series": series, "model": name, "alpha": alpha, "position": position}
    asked = {key: value for key, value in wanted.items() if value is not None}
    found = [r for r in records if all(r[key] == value for key, value in asked.items())]
    if len(found) == 1:
        if own and "builder" in found[0]["definition"] and not holders:
            raise InputError(f"The fit is of bayesvar's {name}, not of yours. Leave model out.")
        with placed(find(device)):
            return restored(found[0], model, prior)
    listed = [str(Key.of(record)) for record in found or records]
    names = "; ".join(listed[:MAX_LISTED] + ["..."] * (len(listed) > MAX_LISTED))
    if not found:
        choice = ", ".join(f"{key}={value!r}" for key, value in asked.items())
        raise InputError(f"{path} has no fit with {choice}. Choose from: {names}.")
    raise InputError(
        f"{path} holds {len(found)} fits: {names}. Choose one with series=, model=, alpha= or "
        "position=."
    )


def as_path(path: Any) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must name a file, such as 'fit.nc'; got a {type(path).__name__}.")
    return Path(path).expanduser()
