"""What the headings and the cells of a file of positions mean, by the lists of `words.toml`."""

import re
import tomllib
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

from bayesvar.data.currency_codes import CODES, currency_code, currency_within
from bayesvar.data.reader.tables.vocabulary import key

MONEY_ROLES = ("money", "value", "notional", "amount")
COUNT_ROLES = ("count", "contracts")
SIZE_ROLES = (*MONEY_ROLES, *COUNT_ROLES, "unclear", "weight")
PRICE_ROLES = ("quote", "price")
NAME_ROLES = ("symbol", "name")
_NUMBER_ROLES: tuple[str, ...] = (
    *SIZE_ROLES,
    *PRICE_ROLES,
    "pledged",
    "multiplier",
    "cost",
    "rate",
    "rate_to_base",
)
_NUMBER_ROLES += ("strike", "open_result")
# A heading that is in no list has one of these roles if it contains one of that role's entries.
_ROLES_OF_PARTS = {
    True: ("weight", "notional", "money", "count", "quote", "price", "value", "amount", "symbol"),
    False: ("currency", "symbol", "opened"),
}
_TOO_COMMON = ("total", "equity", "share", "number", "count", "id", "code", "balance", "nav", "cur")
_SCALES = {"basis_points": 1e-4, "thousands": 1e3, "ten_thousands": 1e4, "lakhs": 1e5}
_SCALES |= {"millions": 1e6, "crores": 1e7, "hundred_millions": 1e8, "billions": 1e9}
_CODE = "|".join(sorted(CODES))
_SCALED_CODE = re.compile(rf"\b(?:([TKM])({_CODE})|({_CODE})(k|mm?|mn|bn))\b")
_PARTIAL = 1000  # the rank of a heading that only contains an entry
_LONGEST, _LONGEST_TICKER = 120, 12
_MONEY_MARKET_TICKER = re.compile(r"[A-Z]{3}XX\**|\w+\*\*")


class Meaning(NamedTuple):
    """What a heading says of its column."""

    role: str = ""  # a list under [headings], or "" if it is in none
    rank: int = _PARTIAL  # its place in that list
    currency: str = ""
    basis: str = ""  # "base" or "local", for an amount that is said to be converted or not
    side: str = ""  # "long" or "short", for a column that has only one of them
    scale: float = 1.0
    percent: bool = False


@cache
def _lists() -> dict[str, dict[str, dict[str, int]]]:
    text = files(__package__).joinpath("words.toml").read_text("utf-8")
    return {
        section: {
            name: {key(entry): place for place, entry in enumerate(entries.split(","))}
            for name, entries in lists.items()
        }
        for section, lists in tomllib.loads(text).items()
    }


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=x)(?=\d)|(?<=ate)(?=\d)", " ", text[:_LONGEST])
    return [word for part in re.findall(r"[^\W_]+", spaced) if (word := key(part))]


def _scale_apart(heading: str) -> str:
    """TEUR, MSEK and USDm as two words."""
    return _SCALED_CODE.sub(
        lambda found: f"{found[2] or found[3]} {found[4] or found[1].replace('T', 'k')}", heading
    )


def _runs(words: list[str]) -> set[str]:
    return {"".join(words[at : at + size]) for at in range(len(words)) for size in (1, 2, 3)}


@lru_cache(maxsize=4096)
def meaning(heading: str, numeric: bool) -> Meaning:
    """A heading's meaning, which depends on whether it stands over numbers: "Position"."""
    heading = _scale_apart(heading[:_LONGEST])
    lists, words = _lists(), _words(heading)
    roles = {
        role: entries
        for role, entries in lists["headings"].items()
        if (role in _NUMBER_ROLES) == numeric
        or role in ("side", "date", "opened", "closed", "expiry", "trade", "other")
        or (role == "symbol" and numeric)
    }
    roles = dict(sorted(roles.items(), key=lambda item: item[0] == "symbol" and numeric))
    qualifiers = lists["qualifiers"]

    def has(name: str) -> bool:
        return any(word in qualifiers[name] for word in words)

    percent = "%" in heading or bool({"pct", "percent"} & {*words})
    pence = re.search(r"\(p\)", heading) is not None
    found = Meaning(currency="GBX" if pence else currency_within(heading), percent=percent)
    if re.search(r"\+/-|\(B\)", heading):  # Bloomberg's active and benchmark columns
        return found._replace(role="other")
    for role, entries in roles.items():
        if (whole := "".join(words)) in entries and not (
            percent and role in (*MONEY_ROLES, "other")
        ):
            return found._replace(role=role, rank=entries[whole])
    if _runs(words) & qualifiers["other"].keys() or is_cost(heading):
        return found._replace(role="other")
    if not numeric:
        return found._replace(role=_role_of_parts(words, numeric))

    found = found._replace(
        basis=next((name for name in ("local", "base") if has(name)), ""),
        side=next((name for name in ("long", "short") if has(name)), ""),
        scale=next((scale for name, scale in _SCALES.items() if has(name)), 1.0),
    )
    spare = {word for name in qualifiers for word in qualifiers[name]} | ({"p"} if pence else set())
    core = "".join(word for word in words if word not in spare and not currency_code(word))
    if percent and (
        core in ("", "current", "actual") or found.basis == "base" or _is_share_of(words)
    ):
        return found._replace(role="weight")
    if not core:
        named = found.side or found.currency
        return found._replace(role="amount" if named else "")
    for role, entries in roles.items():
        if core in entries:
            return found._replace(role=role, rank=entries[core])
    role = _role_of_parts(words, numeric)
    return found._replace(role="other" if percent and role != "weight" else role)


def _is_share_of(words: list[str]) -> bool:
    """Whether a heading with a percent sign speaks of the holding's size: "% of net assets"."""
    wholes = {"assets", "nav", "fund", "holdings", "aum", "depot"}
    return (
        bool(wholes & {*words})
        or _role_of_parts(words, True) in (*MONEY_ROLES, "weight")
        or ("total" in words)
    )


def _role_of_parts(words: list[str], numeric: bool) -> str:
    runs, lists = _runs(words).difference(_TOO_COMMON), _lists()["headings"]
    return next((role for role in _ROLES_OF_PARTS[numeric] if runs & lists[role].keys()), "")


def is_cost(heading: str) -> bool:
    """Whether a heading speaks of what was paid."""
    return bool(_runs(_words(heading)) & _lists()["qualifiers"]["cost"].keys())


def is_unit(cell: str) -> bool:
    """Whether a cell gives only the unit of a column, as "($000)" and "in %" do."""
    words, qualifiers = _words(_scale_apart(cell[:_LONGEST])), _lists()["qualifiers"]
    units = {word for name in (*_SCALES, "filler") for word in qualifiers[name]}
    known = all(word in units or currency_code(word) for word in words)
    return known and not re.search("[1-9]", cell) and bool(words or re.search("[%$€£¥]", cell))


def is_heading(cell: str) -> bool:
    """Whether a cell could be a heading that has a role."""
    return not cell.startswith("#") and any(meaning(cell, each).role for each in (True, False))


def is_word(cell: str, *names: str) -> bool:
    """Whether a whole cell is an entry of one of these lists under [cells]."""
    return any(key(cell) in _lists()["cells"][name] for name in names)


def has_word(cell: str, name: str) -> bool:
    """Whether some words of a cell are an entry of a list under [cells]."""
    return bool(_runs(_words(cell)) & _lists()["cells"][name].keys())


@lru_cache(maxsize=4096)
def side_named(text: str) -> str:
    """The side in "Equities - Short (3)", or "". "Short-term bonds" and "Short S&P" have none."""
    spare = _lists()["cells"]["beside_side"]
    rest = "".join(word for word in _words(text) if not (word.isdigit() or word in spare))
    sides = (s for s in ("long", "short") for each in (rest, text) if is_word(each, f"{s}_caption"))
    return next(sides, "")


def looks_like_ticker(label: str) -> bool:
    """Whether a name is a short word in capitals, and no word for a group such as ETFS."""
    short = " " not in label and len(label) <= _LONGEST_TICKER and label == label.upper()
    return (
        short
        and label.isascii()
        and key(label) != ""
        and not re.fullmatch(r"\*.*|\d+\.\d+", label)  # a footnote's mark, or a figure
        and not is_word(label, "group", "total", "long", "short_caption")
    )


def names_cash(label: str) -> bool:
    """Whether a name leaves no doubt that it is cash. "Pacer Cash Cows" is a fund of shares."""
    if currency_code(label) or has_word(label, "surely_cash"):
        return True
    words = _words(label)
    own = [word for word in words if not (currency_code(word) or is_word(word, "beside_cash"))]
    only_cash = bool(own) and all(is_word(word, "cash") for word in own)
    return only_cash or _MONEY_MARKET_TICKER.fullmatch(label[:_LONGEST]) is not None
