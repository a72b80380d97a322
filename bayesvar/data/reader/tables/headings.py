"""Make each column's heading of one or more rows of names."""

import re
from dataclasses import replace

from bayesvar.data.reader.tables.table import Heading
from bayesvar.data.reader.tables.vocabulary import (
    DATE_ROLES,
    IDENTIFIER_ROLES,
    PRICE_ROLES,
    entries,
    key,
    keys,
    role,
    split_label,
)

_FIELD_ROLES = (*PRICE_ROLES, "returns", "value", "quote", "ancillary")
_BRACKETED = re.compile(r"(.+?) ?[(\[（【](?:in )?([^(\[（【]+)[)\]）】]")
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume", "t": "time"}
_LETTERS |= {"d": "date", "n": "trades", "vw": "vwap"}


def read_headings(levels: list[list[str]], width: int, captions: set[int]) -> list[Heading]:
    """Work out which header row names fields and which names markets.

    `captions` are the positions of the date column or the frame's index. Their cells in a header of
    several rows say what each row is ("Ticker"), and so are not labels of data.
    """
    levels = [[" ".join(cell.split()) for cell in level] + [""] * width for level in levels]
    data = [position for position in range(width) if position not in captions]
    named = [level for level in levels if any(level[position] for position in data)]
    if captions:
        units = keys("words", "units")
        named = [level for level in named if key(level[min(captions)]) not in units]
    if not named:
        named = [[""] * width]

    def caption(level: list[str]) -> str | None:
        return role(level[min(captions)]) if captions else None

    def variety(level: list[str]) -> int:
        return len({level[position] for position in data} - {""})

    def fields_in(level: list[str]) -> int:
        labels = [level[position] for position in data]
        fields = [label for label in labels if role(label) in _FIELD_ROLES]
        return 0 if set(fields) <= set(entries("words", "ticker")) else len(fields)

    main = max(
        reversed(named),
        key=lambda level: (
            fields_in(level) > 0 and (level is named[-1] or 2 * fields_in(level) >= variety(level)),
            variety(level),
            caption(level) in DATE_ROLES,
            caption(level) in IDENTIFIER_ROLES,
        ),
    )
    others = [level for level in named if level is not main]
    markets = [""] * width
    if others and fields_in(main):
        level = max(reversed(others), key=lambda o: (variety(o), caption(o) in IDENTIFIER_ROLES))
        merged = _fill(main, data)
        repeats = variety(main) < sum(bool(main[p] or level[p]) for p in data)
        above = levels.index(level) < levels.index(main)
        untitled = above and bool(captions) and not level[min(captions)]
        if repeats or (variety(level) == 1 and (caption(level) in IDENTIFIER_ROLES or untitled)):
            # Side by side, a market's name can stand over its dates.
            markets = _fill(level, data if level[data[0]] else list(range(width)))
            main = [merged[p] if level[p] else main[p] for p in range(width)]
    several = len(set(markets) - {""}) > 1

    headings = []
    for position in range(width):
        labels = tuple(level[position] for level in levels if level[position])
        name, market = main[position], markets[position]
        if position in captions:
            dated = [label for label in labels if role(label) in DATE_ROLES]
            name = (dated or labels or [""])[-1] if len(levels) > 1 else name or "".join(labels)
            headings.append(Heading(name, labels, None, role(name)))
        elif market and name:
            full = f"{market} {name}" if several else name
            headings.append(Heading(full, (*labels, name, market), market, role(name)))
        else:
            headings.append(Heading(name, labels, *split_label(name)))
    return _restore_markets(_spell_out(_without_units(headings)), data)


def _without_units(headings: list[Heading]) -> list[Heading]:
    """Read "Close (pence)" as "Close", unless only the brackets tell two columns apart."""
    units = {*keys("words", "unit"), *keys("words", "currency")}
    plain = {}
    for position, heading in enumerate(headings):
        found = _BRACKETED.fullmatch(heading.name[:80])
        if (
            found
            and key(found[2].partition("/")[0]) in units
            and heading.market in (None, found[2])
        ):
            plain[position] = found[1]
    names = [plain.get(position, heading.name) for position, heading in enumerate(headings)]
    if len(set(names)) < len({heading.name for heading in headings}):
        return headings
    return [
        _known_as(heading, plain[position]) if position in plain else heading
        for position, heading in enumerate(headings)
    ]


def _spell_out(headings: list[Heading]) -> list[Heading]:
    """Read o, h, l and c as the fields of a bar. In capitals and alone, C, T and V are tickers."""
    bare = [heading.name.strip("[]<>()") for heading in headings]
    names = set(bare)
    whole_bar = set("ohlc") <= names or set("hlc") <= names
    capitals = set("OHLC") <= names and all(n.lower() in _LETTERS or role(n) for n in names if n)
    if not (whole_bar or capitals or {"t", "c"} <= names <= {"", *_LETTERS}):
        return headings
    # Polygon has T for the ticker beside t for the time.
    letters = (
        {k.upper(): v for k, v in _LETTERS.items()} if capitals else _LETTERS | {"T": "ticker"}
    )
    pairs = zip(headings, bare, strict=True)
    return [_known_as(h, letters[name]) if name in letters else h for h, name in pairs]


def _known_as(heading: Heading, name: str) -> Heading:
    """The heading under its own name, but with the meaning of another."""
    labels = (*heading.labels, name)
    if found := role(name):
        return Heading(heading.name, labels, None, found)
    return replace(heading, labels=labels, market=None, role=None)


def _restore_markets(headings: list[Heading], data: list[int]) -> list[Heading]:
    """Undo roles that are a coincidence: the fund "High Yield", or DIA beside SPY."""
    priced = {h.market for h in headings if h.role in (*PRICE_ROLES, "returns")}
    priced |= {heading.name for heading in headings}
    tickers = set(entries("words", "ticker"))
    rest = [headings[p] for p in data if headings[p].name and headings[p].name not in tickers]
    wide = 2 * sum(h.role is None and h.name.isupper() for h in rest) > len(rest) and not any(
        heading.role in (*PRICE_ROLES, "returns") for heading in rest
    )
    for position in data:
        heading = headings[position]
        stray = heading.market not in priced and heading.name in heading.labels
        if (stray and heading.market) or (wide and heading.name in tickers):
            headings[position] = Heading(heading.name, heading.labels)
    return headings


def _fill(level: list[str], data: list[int]) -> list[str]:
    """Carry each label to the right, as a merged cell shows it."""
    filled, label = [""] * len(level), ""
    for position in data:
        filled[position] = label = level[position] or label
    return filled
