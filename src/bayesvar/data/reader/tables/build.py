"""Make a table of a grid: find it, check that its cells line up, and name its columns."""

import re
from functools import partial

import numpy as np

from bayesvar.data.reader.tables.cells import NUMBER, Grid, matches, spread
from bayesvar.data.reader.tables.layout import (
    SUMMARY_ROWS,
    Anchor,
    find_anchor,
    find_block,
    has_prices,
)
from bayesvar.data.reader.tables.table import Fact, Heading, Table, build_columns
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
from bayesvar.errors import InputError
from bayesvar.text import counted, option, quote

_FIELD_ROLES = (*PRICE_ROLES, "returns", "value", "quote", "ancillary")


def tabulate(grid: Grid, header_line: int | None) -> Table:
    """The one table of data in a grid."""
    anchor = find_anchor(grid)
    if anchor is None:
        if len(grid) < 2:
            only = f"one line, {quote(' '.join(grid.row(0)))}" if len(grid) else "empty cells"
            raise InputError(f"Found no rows of numbers: the file has only {only}.")
        raise InputError(
            f"Found no rows of numbers; the file begins {quote(' '.join(grid.row(0)))}. "
            f"If it has some, check the {option('separator')} and {option('encoding')}."
        )
    block, others = find_block(grid, anchor, header_line)
    body = block.body()
    levels = [grid.row(row) for row in block.header]
    if grid.separator is not None:
        levels = _line_up(grid, body, levels, anchor)

    if len(levels) == 1 and anchor.dated and anchor.position == 0:
        levels[-1] = _unshift(grid, body, levels[-1])

    width = int(grid.widths[body].max())
    width = max(width, len(levels[-1])) if levels else width
    headings = read_headings(levels, width, {anchor.position} if anchor.dated else set())
    columns = build_columns(
        headings,
        [partial(grid.block, body, np.array([position])) for position in range(width)],
        grid.block(body[spread(len(body))], np.arange(width)),
    )
    unit = "row" if grid.separator is None else "line"
    table = Table(columns, grid.lines[body], unit, grid.separator)

    header = ", ".join(str(grid.lines[row]) for row in block.header)
    where = f"header on {unit} {header}" if header else "no header"
    extent = f"{where}; data on {unit}s {table.lines[0]} to {table.lines[-1]}"
    table.facts.append(Fact("table", extent))
    if outside := len(grid) - len(body) - len(block.header):
        what = f"skipped {counted(outside, unit)} of titles, notes or other tables"
        table.facts.append(Fact("skipped", what, notable=True))
    for other in others if header_line is None else ():
        if has_prices(grid, other) and (other.first > block.last or len(other) > SUMMARY_ROWS):
            table.concerns.append(
                f"another table of prices, from {unit} {grid.lines[other.first]}, was not read"
            )
            break
    widths = grid.widths[body]
    if len(body) > 2 and widths[-1] < widths[:-1].min() and widths[-1] > 1:
        table.concerns.append(f"the last line ({table.lines[-1]}) is short: is the file cut off?")
    return table


def _line_up(
    grid: Grid, body: np.ndarray, levels: list[list[str]], anchor: Anchor
) -> list[list[str]]:
    """Refuse rows whose cells may stand under the wrong names."""
    widths = grid.widths[body]
    usual = int(np.bincount(widths).argmax())
    named = max(map(len, levels), default=usual)
    if levels and named == usual - 1 and _lacks_first_name(grid, body, levels[-1], anchor):
        levels, named = [["", *level] for level in levels], usual
    bad = (widths > named) & (widths > usual)
    if usual > named:  # harmless only if every row ends in a separator
        beyond = grid.block(body, np.arange(named, usual))
        bad |= ~matches(beyond, "").reshape(usual - named, -1).all(axis=0)
    elif bad.any() and levels:
        beyond = grid.block(body[bad], np.arange(named, widths.max()))
        spilt = ~matches(beyond, "").reshape(-1, bad.sum()).all(axis=0)
        bad[bad] = spilt | (levels[-1][-1] == "")
    # Runs of spaces hide an empty cell, and without a header nothing shows which cell is absent.
    if grid.separator in (" ", "  ") or not levels:
        bad |= (widths != named) & (widths > 1)
    if bad.any():
        row = body[bad.argmax()]
        raise InputError(
            f"Line {grid.lines[row]} has {counted(int(grid.widths[row]), 'cell')} where "
            f"{'the header has' if levels else 'most lines have'} {named}: "
            f"{quote(str(grid.separator).join(grid.row(row)))}. Quote any cell that holds the "
            f"separator, or check {option('separator')} and {option('header_line')}."
        )
    return levels


def _unshift(grid: Grid, body: np.ndarray, names: list[str]) -> list[str]:
    """A spreadsheet pads a header that is one cell short, and so hides that it is."""
    named = names.index("") if "" in names else len(names)
    if not 0 < named < len(names) or any(names[named:]) or role(names[0]) in DATE_ROLES:
        return names
    if not matches(grid.block(body[spread(len(body))], np.array([named])), NUMBER).all():
        return names
    if role(names[0]) in (*PRICE_ROLES, "quote", "returns") or named == 1:
        return ["", *names[:-1]]
    raise InputError(
        f"The header seems one cell short: {quote(names[0])} stands over the dates, and column "
        f"{named + 1} has no name. Mend it, or give {option('header_line', '0')} and "
        f"{option('column')} a position."
    )


def _lacks_first_name(grid: Grid, body: np.ndarray, names: list[str], anchor: Anchor) -> bool:
    """Whether the header leaves out the dates or row numbers, as R writes it."""
    rows = [grid.row(row) for row in body[:20]]
    if not any(row[-1] for row in rows):
        return False
    if [row[0] for row in rows] == [str(number + 1) for number in range(len(rows))]:
        return True
    if not anchor.dated or anchor.position or role(names[0]) in DATE_ROLES or not names[0]:
        return False
    # An unquoted 1,234.5 or 12,5 also makes every row one cell too long.
    split_number = re.compile(r"\D{0,3}(\d{1,3},\d{3}(\.\d+)?|\d+(\.\d{3})?,\d{1,6})", re.ASCII)
    return grid.separator != "," or not any(
        all(split_number.fullmatch(",".join(row[at : at + 2])[:80]) for row in rows)
        for at in range(1, len(names))
    )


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
    return _restore_markets(headings, data)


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
