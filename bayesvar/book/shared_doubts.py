"""One warning for a doubt that many holdings share, such as a market's feed that has stopped."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from bayesvar.errors import DataWarning, warn
from bayesvar.text import listing

T = TypeVar("T")
MAX_NAMED = 3


def for_each(names: Iterable[Any], make: Callable[[Any], T], notes: list[str]) -> dict[Any, T]:
    """`make(name)` by name. Warnings that differ only in that name are given, and noted, once."""
    made, sharing = {}, dict[str, list[Any]]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        for name in names:
            before = len(caught)
            made[name] = make(name)
            for each in caught[before:]:
                text, opening = str(each.message), f"{name}: "
                if issubclass(each.category, DataWarning) and text.startswith(opening):
                    sharing.setdefault(text.removeprefix(opening), []).append(name)
                    caught.remove(each)
    for each in caught:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    for text, own in sharing.items():
        notes.append(f"{listing(own, MAX_NAMED) if own[1:] else own[0]}: {text}")
        warn(notes[-1], DataWarning)
    return made
