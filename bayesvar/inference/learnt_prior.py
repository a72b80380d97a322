"""A prior for `har` that was learnt across markets, and its file."""

import json
from dataclasses import asdict, dataclass
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayesvar.atomic import replacing
from bayesvar.errors import InputError
from bayesvar.models.har import NAMES

FORMAT = "bayesvar prior 1"
# What is known of a hit's excess, (loss - VaR) / VaR: its mean across markets, the number of hits
# that this knowledge is worth, and its standard deviation over its mean within a market.
SHORTFALL = ("excess", "worth", "variation")

Table = tuple[tuple[float, ...], ...]  # (VaR level, coefficient)


class Belief(NamedTuple):
    """The prior at one VaR level. The fields are those of `LearntPrior`."""

    mean: np.ndarray
    sd: np.ndarray
    shortfall: np.ndarray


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
            with replacing(Path(path).expanduser()) as stream:
                stream.write(as_text(self))
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Check the folder.") from None

    def __repr__(self) -> str:
        until = f" to {self.last_day}" if self.last_day else ""
        return f"LearntPrior(har, {self.markets:,} markets, {self.days:,} days{until})"


def belief_at(prior: LearntPrior, alpha: float) -> Belief:
    """Interpolated in the normal quantile. Beyond the learnt levels only `level` goes on moving."""
    places = [NormalDist().inv_cdf(each) for each in (alpha, *prior.alphas)]

    def between(table: np.ndarray) -> np.ndarray:
        return np.array([np.interp(places[0], places[1:], column) for column in table.T])

    mean, sd, shortfall = map(np.array, (prior.mean, prior.sd, prior.shortfall))
    mean[:, 0] -= [usual_level(each) for each in prior.alphas]
    belief = Belief(between(mean), between(sd), between(shortfall))
    belief.mean[0] += usual_level(alpha)
    return belief


def usual_level(alpha: float) -> float:
    """The log of VaR over the mean absolute return for Student's t(4), which has a closed form."""
    root = np.sqrt(4 * alpha * (1 - alpha))
    return float(np.log(2 * np.sqrt(max(np.cos(np.arccos(root) / 3) / root - 1, 1e-6))))


def tabulated(values: np.ndarray) -> Table:
    """(VaR level, coefficient) values, to as many digits as mean anything."""
    return tuple(map(tuple, np.round(values, 4).tolist()))


def as_text(prior: LearntPrior) -> str:
    fields = {"format": FORMAT, "coefficients": NAMES, **asdict(prior)}
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items())
    return "{\n" + lines.replace("], [", "],\n   [") + "\n}\n"


def from_text(text: str) -> LearntPrior:
    """Raises ValueError, LookupError or TypeError for anything but a sound prior."""
    fields = json.loads(text)
    alphas = np.array(fields["alphas"], float)
    tables = [np.array(fields[name], float) for name in Belief._fields]
    shapes = [(len(alphas), len(names)) for names in (NAMES, NAMES, SHORTFALL)]
    if not (
        (fields["format"], tuple(fields["coefficients"])) == (FORMAT, NAMES)
        and [table.shape for table in tables] == shapes
        and (np.diff([0, *alphas, 0.5]) > 0).all()
        and all(np.isfinite(table).all() for table in tables)
        and all((table > 0).all() for table in tables[1:])
    ):
        raise ValueError
    mean, sd, shortfall = map(tabulated, tables)
    origin = int(fields["markets"]), int(fields["days"]), fields["last_day"]
    return LearntPrior(tuple(alphas.tolist()), mean, sd, shortfall, *origin)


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
        return from_text(Path(path).expanduser().read_text("utf-8"))
    except OSError as error:
        raise InputError(f"Cannot read the prior {path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is not a prior that this version of bayesvar saved, or it is damaged. Make "
            "it again with bayesvar.learn_prior(markets).save(path)."
        ) from None


@cache
def _shipped() -> LearntPrior:
    return from_text(files("bayesvar.models").joinpath("har_prior.json").read_text("utf-8"))
