"""Choose the columns of a file of forecasts by their names, and the VaR level that those state."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from bayesvar.data.reader.tables.table import Column, Table
from bayesvar.data.reader.tables.vocabulary import key, keys, mentions
from bayesvar.errors import InputError
from bayesvar.text import choices, option, quote

# The columns that tell one series of forecasts from another.
GROUPS = ("series", "model", "alpha", "position", "horizon")
# Not a level: a horizon, as in "10d", and the number that pandas adds to a repeated name.
_NOT_A_LEVEL = re.compile(
    r"\d+[-_ ]?(?:d|days?|w|weeks?|y|yr|years?)(?![a-z])|(?<![a-z])[ht][-+=_]?\d+|(?<=[a-z)])\.\d$"
)
_FIGURE = re.compile(r"((?:9\d|[012])[_p]\d+(?![\d.])|\d+[.,]\d+|(?<![a-z])\.\d+|\d+) ?(%|pct)?")
# Without a percent sign or a leading zero only these tails, in percent, are taken for levels.
_USUAL_TAILS = (0.1, 0.5, 1, 2, 2.5, 3, 4, 5, 10)


@dataclass(frozen=True)
class Wanted:
    """Which forecasts to read, and how their signs are written; see `read_forecasts`."""

    return_column: str | None = None
    var_column: str | None = None
    es_column: str | None = None
    alpha: float | None = None
    outcomes: str | None = None
    var_sign: str = "positive"
    es_sign: str | None = None
    position: str | None = None  # the side held, where the file does not say
    alpha_by_name: bool = False  # whether to take the level from the VaR column's name


class StatedAlpha(NamedTuple):
    """The tail probability in a column's name."""

    alpha: float
    sure: bool  # "VaR_1" and "VaR_10" can also be a horizon in days, or a model's number

    def __str__(self) -> str:
        return f"the {100 * (1 - self.alpha):g}% level"


def stated_alpha(name: str) -> StatedAlpha | None:
    """The level in a name such as 'VaR_95', 'VaR 99%', 'var_0.01', 'ES975' or 'alpha(1%)'."""
    found = []
    for figure, percent in _FIGURE.findall(_NOT_A_LEVEL.sub(" ", name.lower())):
        figure = re.sub("[,_p]", ".", figure)
        number, sure = float(figure), True
        if figure == "001" or re.fullmatch(r"0[125]|0[02]5", figure):  # the decimals of 0.01
            tail = float(f"0.{figure}")
        elif percent or 90 <= number < 100:
            tail = number / 100
        elif number < 1:
            tail = number
        elif figure in ("975", "995", "999"):
            tail = number / 1000
        elif number in _USUAL_TAILS:
            tail, sure = number / 100, number in (2.5, 5)
        else:
            continue
        # A decay factor, as in "EWMA 0.94", is a number like a level, but is no usual one.
        alpha = round(min(tail, 1 - tail), 10)
        if 0 < alpha < 0.5 and (percent or round(100 * alpha, 8) in _USUAL_TAILS):
            found.append(StatedAlpha(alpha, sure))
    return max(found, key=lambda each: each.sure, default=None)


def is_loss(column: Column) -> bool:
    """Whether the name is that of losses. "Profit/Loss" and "Return (loss)" are not."""
    name = column.name
    signed = mentions(name, "forecasts", "signed") or key(name).startswith("ret")
    return mentions(name, "forecasts", "loss") and not signed


def choose_outcomes(table: Table, given: str | None) -> Column:
    """The column of what happened: returns, or profits, or else losses."""
    if given is not None:
        return table.one(str(given), "return_column")
    usable = [c for c in _usable(table) if not (_is(c, "var") or _is(c, "es") or _is_quantile(c))]
    returns = [column for column in usable if column.role == "returns" and not is_loss(column)]
    exact = [column for column in returns if not column.heading.market] + _exact(usable, "return")
    loose = returns + [c for c in _numeric(usable) if _is(c, "return") and not is_loss(c)]
    losses = [column for column in _numeric(usable) if is_loss(column)]
    return _only("return", exact or loose or losses, usable)


def choose_var(table: Table, given: str | None, alpha: float | None) -> Column:
    """The column of VaR forecasts, at the level `alpha` if the names state levels."""
    if given is not None:
        column = table.one(str(given), "var_column")
    else:
        usable = [column for column in _usable(table) if not _is(column, "es")]
        named = [column for column in _numeric(usable) if _is(column, "var")]
        quantiles = list(filter(_is_quantile, _numeric(usable)))
        found = _fitting(_exact(usable, "var"), named or quantiles, alpha)
        stated = {column.name: stated_alpha(column.name) for column in found}
        if found and all(each and each.sure and _differs(each, alpha) for each in stated.values()):
            raise _no_such_level(stated, alpha)
        others = [c for c in usable if not (c.role == "returns" or _is(c, "return") or is_loss(c))]
        column = _only("var", found, others)
    if _differs(level := stated_alpha(column.name), alpha):
        table.concerns.append(
            f"the name {quote(column.name)} seems to state {level}, but it is taken as the VaR "
            f"at alpha {alpha:g}"
        )
    return column


def choose_es(table: Table, given: str | None, alpha: float | None) -> Column | None:
    """The column of ES forecasts, unless there is none or its name states another level."""
    if given is not None:
        return table.one(str(given), "es_column")
    usable = _usable(table)
    found = _fitting(_exact(usable, "es"), [c for c in _numeric(usable) if _is(c, "es")], alpha)
    if found and all(_differs(stated_alpha(column.name), alpha) for column in found):
        name = found[0].name
        table.concerns.append(
            f"{quote(name)} is left out: its name states {stated_alpha(name)}, and ES is scored "
            f"at the VaR's. To use it all the same, give {option('es_column', name)}."
        )
        return None
    return _only("es", found, usable) if found else None


def _usable(table: Table) -> list[Column]:
    derived = ("forecasts", "derived")
    return [c for c in table.columns if c.holds != "dates" and not mentions(c.name, *derived)]


def _numeric(columns: list[Column]) -> list[Column]:
    return [column for column in columns if column.holds == "numbers"]


def _exact(columns: list[Column], what: str) -> list[Column]:
    return [column for column in columns if key(column.name) in keys("forecasts", what)]


def _is(column: Column, what: str) -> bool:
    return mentions(re.sub("(?i)pct", " ", column.name), "forecasts", what)


def _is_quantile(column: Column) -> bool:
    return _is(column, "quantile") and stated_alpha(column.name) is not None


def _differs(stated: StatedAlpha | None, alpha: float | None) -> bool:
    return stated is not None and alpha is not None and not math.isclose(stated.alpha, alpha)


def _fitting(exact: list[Column], loose: list[Column], alpha: float | None) -> list[Column]:
    """The columns that state this level; or else those that state none; or else the rest."""
    if alpha is None:
        return exact or loose
    silent = [column for column in loose if not stated_alpha(column.name)]
    same = [c for c in loose if c not in silent and not _differs(stated_alpha(c.name), alpha)]
    return same or exact or silent or loose


def _only(what: str, found: list[Column], others: list[Column]) -> Column:
    """The one column that was found. If none was, the error offers the `others`."""
    found = list(dict.fromkeys(found))
    if len(found) == 1:
        return found[0]
    problem = "Several columns could be" if found else "Found no column for"
    offered = found or _numeric(others)
    if not offered:
        raise InputError(f"{problem} {what!r}. The file needs returns and VaR forecasts.")
    names = [column.name for column in offered]
    if len(set(names)) < len(names):
        names = [str(column.position + 1) for column in offered]
    raise InputError(
        f"{problem} {what!r}. Give {option(f'{what}_column')} one of: {choices(names)}."
    )


def _no_such_level(stated: dict[str, StatedAlpha | None], alpha: float | None) -> InputError:
    levels = ", ".join(f"{quote(name)} states {level}" for name, level in stated.items())
    name, first = next((name, level) for name, level in stated.items() if level)
    return InputError(
        f"No column has the VaR at alpha {alpha:g}: {levels}. Give alpha={first.alpha:g} (--alpha "
        f"{first.alpha:g}), or {option('var_column', name)} if the name is wrong."
    )
