"""Checks on single options, with errors that give the fix."""

import difflib
from collections.abc import Iterable
from numbers import Integral, Real

from bayesvar.errors import InputError


def check_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise suggest the nearest."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(known)}.")


def check_count(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` if it is a whole number from `least` to `most`."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        count = int(value)
        if least <= count and (most is None or count <= most):
            return count
    wanted = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{name} must be a whole number {wanted}; got {value!r}.")


def check_flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False, from Python or NumPy."""
    if type(value).__name__ != "bool":
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_alpha(alpha: object) -> float:
    """Return `alpha` as a tail probability, with a hint if it is a confidence level."""
    if isinstance(alpha, bool) or not isinstance(alpha, Real):
        raise InputError(f"alpha must be one number, such as 0.01 for 99% VaR; got {alpha!r}.")
    value = float(alpha)
    if 0 < value < 0.5:
        return value
    if 0.5 < value < 1:
        hint = f"For {100 * value:g}% VaR use alpha={1 - value:.6g}."
    elif 50 < value < 100:
        hint = f"For {value:g}% VaR use alpha={1 - value / 100:.6g}."
    elif 1 <= value < 50:
        hint = f"For a {value:g}% tail use alpha={value / 100:.6g}."
    else:
        hint = "For 99% VaR use alpha=0.01."
    raise InputError(f"alpha is the tail probability, above 0 and below 0.5; got {value:g}. {hint}")


def check_size(size: object) -> float:
    """Return `size` if it can be a test's chance of a false rejection."""
    if not isinstance(size, Real) or not 0 < float(size) <= 0.5:
        raise InputError(
            f"size is the chance of a false rejection, above 0 and at most 0.5; got {size!r}. "
            "For 90% confidence use size=0.1."
        )
    return float(size)


def position_sign(position: str) -> int:
    """The factor that turns returns into those of a long position."""
    return 1 if check_choice("position", position, ("long", "short")) == "long" else -1
