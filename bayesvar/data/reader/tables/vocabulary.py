"""Look up column names, month names and missing-value marks in `vocabulary.toml`."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

DATE_ROLES = ("date", "timestamp")
PRICE_ROLES = ("adjusted", "close", "settle", "last", "price")
IDENTIFIER_ROLES = ("identifier", "name")
# Longer text is a sentence, and is not worth searching for names.
_LONGEST_NAME = 120
# Letters that Unicode does not split into a base and an accent.
_PLAIN_LETTERS = str.maketrans("łıøđ", "liod")


@cache
def _sections() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


def _split(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(",")]


def entries(section: str, name: str) -> list[str]:
    """One list of the vocabulary, as written."""
    return _split(_sections()[section][name])


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """`text` without case, accents, spaces or punctuation."""
    letters = unicodedata.normalize("NFKD", text[:_LONGEST_NAME]).casefold()
    return "".join(filter(str.isalnum, letters.translate(_PLAIN_LETTERS)))


@cache
def keys(section: str, name: str) -> dict[str, int]:
    """The keys of one list, with each one's place in it."""
    return {key(entry): place for place, entry in enumerate(entries(section, name))}


@cache
def missing_marks() -> frozenset[str]:
    """The cells that mean "no value", in lower case."""
    return frozenset(["", *(mark.lower() for mark in entries("words", "missing"))])


@cache
def _roles() -> dict[str, str]:
    return {name: role for role in _sections()["roles"] for name in keys("roles", role)}


@cache
def _months() -> dict[str, int]:
    fits: dict[str, set[int]] = {}
    for number, names in enumerate(_sections()["calendar"]["months"], start=1):
        for name in map(key, _split(names)):
            for length in range(3, len(name) + 1):
                fits.setdefault(name[:length], set()).add(number)
    return {start: min(numbers) for start, numbers in fits.items() if len(numbers) == 1}


def month_number(name: str) -> int:
    """1 to 12 for a month's name or abbreviation, and 0 for anything else."""
    return _months().get(key(name), 0)


def words(label: str) -> list[re.Match[str]]:
    """The words of a label, with their places."""
    return list(re.finditer(r"[^\s_.,:;/|()\[\]<>'\"*%$€£-]+", label[:_LONGEST_NAME]))


@lru_cache(maxsize=4096)
def mentions(label: str, section: str, name: str) -> bool:
    """Whether some words of a label, without their digits, are an entry of a list."""
    known = keys(section, name)
    parts = [part for word in words(label) if (part := re.sub(r"\d", "", key(word[0])))]
    runs = ("".join(parts[at : at + size]) for size in range(1, 5) for at in range(len(parts)))
    # Chinese, Japanese and Korean names have no spaces between their words.
    unspaced = (entry for entry in known if entry >= "\u1100")
    return any(run in known for run in runs) or any(entry in key(label) for entry in unspaced)


@lru_cache(maxsize=4096)
def role(label: str) -> str | None:
    """What a column of this name holds: a key of the vocabulary's roles, or None."""
    if found := _roles().get(key(label)):
        return found
    # "4. close" is numbered.
    parts = [key(word[0]) for word in words(re.sub(r"^\d[a-z]?\. ", "", label))]
    filler = keys("words", "filler")
    plain = "".join(part for part in parts if part not in filler)
    if not plain:
        return "price" if "price" in parts else None
    return _roles().get(plain) or _roles().get(plain.removesuffix("price"))


def split_label(label: str) -> tuple[str | None, str | None]:
    """The market and role in a name such as 'AAPL.Close', 'ret_spx' or 'Close'."""
    if found := role(label):
        return None, found
    parts = words(label)
    splits = [
        (label[rest[0].start() : rest[-1].end()], "".join(key(word[0]) for word in field))
        for size in range(min(len(parts) - 1, 3), 0, -1)
        for rest, field in ((parts[:-size], parts[-size:]), (parts[size:], parts[:size]))
    ]
    splits.sort(key=lambda split: split[1] == "price")  # "AAPL Close Price" is a close
    for market, field in splits:
        found = role(field)
        if found in (*PRICE_ROLES, "returns", "quote", "ancillary"):
            # Tickers such as LOW and MA stand in capitals beside a field that does not.
            ticker = market.isupper() and not label.isupper()
            return (None, None) if _modifies(market) and not ticker else (market, found)
    return None, None


def _modifies(text: str) -> bool:
    """Whether words beside a field change its meaning, as in 'Prev Close' and 'Close Time'."""
    return role(text) in PRICE_ROLES or any(
        key(word[0]).rstrip("0123456789") in keys("words", "modifier")
        or role(word[0]) in (*DATE_ROLES, "change", "quote", "ancillary")
        for word in words(text)
    )
