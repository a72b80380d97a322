"""A prior for `har` that was learnt across markets, and its file."""

import json
from dataclasses import asdict, dataclass
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from bayesvar.atomic import replacing
from bayesvar.errors import InputError
from bayesvar.forecasters.har.model import NAMES
from bayesvar.models.base import Array
from bayesvar.outputs import PRIOR, check_output

FORMAT = "bayesvar prior 1"
# What is known of a hit's excess, (loss - VaR) / VaR: its mean across markets, the number of hits
# that this knowledge is worth, and its standard deviation over its mean within a market.
SHORTFALL = ("excess", "hits", "variation")

# Limits on a file's figures. `level` is counted from that of Student's t(4).
MAX_COEFFICIENT, MAX_LEVEL, MAX_HITS, MAX_BYTES = 10.0, 3.0, 1e6, 100_000

# Much of how markets differ in one sample is gone in the next, above all in `level`, which the
# adaptation corrects anyway. Before 2015, these shares of the learnt widths forecast best.
LASTING_SHARES = np.array([0.3] + [0.5] * (len(NAMES) - 1))

Table = tuple[tuple[float, ...], ...]  # (VaR level, coefficient)


class PriorAtLevel(NamedTuple):
    """The prior at one VaR level. Its first three fields are those of `LearntPrior`."""

    mean: np.ndarray
    sd: np.ndarray
    shortfall: np.ndarray
    passing: Array = 0.0  # the variance of the part of `level` that `sd` leaves out

    def lasting(self, usual_sd: Array, applies: Array) -> "PriorAtLevel":
        """With the part of a market's difference from the others that outlasts its sample.

        `usual_sd` is the shipped prior's. Markets that differ by more than that do so for good.
        """
        passing = applies * self.sd.clip(max=usual_sd) ** 2 * (1 - LASTING_SHARES**2)
        return self._replace(sd=(self.sd**2 - passing) ** 0.5, passing=passing[0])


@dataclass(frozen=True, repr=False)
class LearntPrior:
    """How the coefficients of `har` vary across markets. Pass it as `prior=`.

    `learn_prior` makes one, and `load_prior` reads one that was saved.

    Attributes
    ----------
    alphas : tuple of float
        The VaR levels at which it was learnt. Others are interpolated.
    mean, sd : nested tuples
        Of each coefficient's normal prior, by VaR level and coefficient.
    shortfall : nested tuples
        By VaR level: the mean of (loss - VaR) / VaR on hits, the number of a market's
        own hits that weigh as much, and the coefficient of variation of one hit.
    markets, days : int
        How many series and returns it was learnt from.
    last_day : str or None
        The latest of their dates. A backtest of earlier days has seen its own future.
    """

    alphas: tuple[float, ...]
    mean: Table
    sd: Table
    shortfall: Table
    markets: int
    days: int
    last_day: str | None

    def save(self, path: str | PathLike[str]) -> None:
        """Write a small JSON file, for `load_prior` or `--prior`.

        Parameters
        ----------
        path
            The file. One already there is replaced only once the new one is whole.

        Examples
        --------
        >>> import bayesvar as bv
        >>> bv.load_prior().save("prior.json")
        """
        try:
            with replacing(check_output(path, PRIOR)) as stream:
                stream.write(as_text(self))
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Check the folder.") from None

    def __repr__(self) -> str:
        until = f" to {self.last_day}" if self.last_day else ""
        return f"LearntPrior(har, {self.markets:,} markets, {self.days:,} days{until})"


def prior_at_level(prior: LearntPrior, alpha: Array) -> PriorAtLevel:
    """Interpolated in the normal quantile. Beyond the learnt levels only `level` goes on moving.

    In JAX if `alpha` is an array of JAX's, and else in NumPy.
    """
    xp, quantile = (jnp, ndtri) if isinstance(alpha, jax.Array) else (np, NormalDist().inv_cdf)
    places = np.array([NormalDist().inv_cdf(each) for each in prior.alphas])
    place = quantile(alpha)
    shares = xp.stack([xp.interp(place, places, row) for row in np.eye(len(places))])
    mean, sd, shortfall = map(np.array, (prior.mean, prior.sd, prior.shortfall))
    mean[:, 0] -= usual_level(np.array(prior.alphas))
    level = usual_level(xp.asarray(alpha)) * (np.arange(len(NAMES)) == 0)
    return PriorAtLevel(shares @ mean + level, shares @ sd, shares @ shortfall)


def usual_level(alpha: Array) -> Array:
    """The log of VaR over the mean absolute return for Student's t(4), which has a closed form."""
    xp = jnp if isinstance(alpha, jax.Array) else np
    root = xp.sqrt(4 * alpha * (1 - alpha))
    return xp.log(2 * xp.sqrt(xp.maximum(xp.cos(xp.arccos(root) / 3) / root - 1, 1e-6)))


def tabulated(values: np.ndarray) -> Table:
    """(VaR level, coefficient) values, to as many digits as mean anything."""
    return tuple(map(tuple, np.round(values, 4).tolist()))


def as_text(prior: LearntPrior) -> str:
    fields = {"format": FORMAT, "coefficients": NAMES, **asdict(prior)}
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items())
    return "{\n" + lines.replace("], [", "],\n   [") + "\n}\n"


def from_text(text: str) -> LearntPrior:
    """Raises one of the errors that `load_prior` catches for anything but a sound prior."""
    fields = json.loads(text)
    alphas = np.array(fields["alphas"], float)
    tables = [np.array(fields[name], float) for name in ("mean", "sd", "shortfall")]
    shapes = [(len(alphas), len(names)) for names in (NAMES, NAMES, SHORTFALL)]
    if not (
        (fields["format"], tuple(fields["coefficients"])) == (FORMAT, NAMES)
        and [table.shape for table in tables] == shapes
        and (np.diff([0, *alphas, 0.5]) > 0).all()
        and len(alphas) > 0
        and isinstance(fields["last_day"], str | None)
        and _is_plausible(alphas, *tables)
    ):
        raise ValueError
    mean, sd, shortfall = map(tabulated, tables)
    origin = int(fields["markets"]), int(fields["days"]), fields["last_day"]
    return LearntPrior(tuple(alphas.tolist()), mean, sd, shortfall, *origin)


def _is_plausible(alphas: np.ndarray, mean: np.ndarray, sd: np.ndarray, es: np.ndarray) -> bool:
    """Whether the figures could describe markets. Beyond these limits VaR would overflow."""
    mean = mean - np.outer(usual_level(alphas), np.arange(len(NAMES)) == 0)
    positive = [(sd, MAX_COEFFICIENT), (es[:, 0], MAX_COEFFICIENT), (es[:, 1:], MAX_HITS)]
    return bool(
        (np.abs(mean) <= MAX_COEFFICIENT).all() and (np.abs(mean[:, 0]) <= MAX_LEVEL).all()
    ) and all(((table > 0) & (table <= most)).all() for table, most in positive)


def load_prior(path: str | PathLike[str] | None = None) -> LearntPrior:
    """Read a prior that `LearntPrior.save` wrote.

    Parameters
    ----------
    path
        The file. By default, the prior that `har` comes with.

    Returns
    -------
    LearntPrior
        For `prior=` in `fit` and `backtest`.

    Examples
    --------
    >>> import bayesvar as bv
    >>> bv.load_prior().last_day
    '2014-12-31'
    """
    if path is None:
        return _shipped()
    try:
        with Path(path).expanduser().open(encoding="utf-8-sig") as stream:
            text = stream.read(MAX_BYTES)
        return from_text(text if len(text) < MAX_BYTES else "")
    except OSError as error:
        raise InputError(f"Cannot read the prior {path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        raise InputError(
            f"{path} is not a prior that bayesvar saved, or it is damaged or out of range. Make "
            "it again with bayesvar.learn_prior(markets).save(path)."
        ) from None


@cache
def _shipped() -> LearntPrior:
    return from_text(files("bayesvar.forecasters.har").joinpath("prior.json").read_text("utf-8"))
