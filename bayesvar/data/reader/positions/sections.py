"""Cut a sheet into its tables. A broker's statement has many, among titles and footers."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesvar.data.names import SeriesNames
from bayesvar.data.reader.positions.fields import AMOUNT, Fields
from bayesvar.data.reader.positions.sheets import Sheet
from bayesvar.data.reader.positions.words import (
    is_heading,
    is_unit,
    looks_like_ticker,
    meaning,
)
from bayesvar.data.reader.tables.cells import DATE, is_missing, matches

# The first cells of the rows with which Interactive Brokers opens and closes a part of a file.
_MARKERS = ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF")
_FEW_COLUMNS = 6


@dataclass
class _Section:
    header: tuple[str, ...]
    title: str = ""
    width: int = 0  # of the header as written
    rows: list[int] = field(default_factory=list)
    captions: list[str] = field(default_factory=list)  # the last lone cell above each row
    has_figures: bool = False


def find_tables(sheet: Sheet, series: SeriesNames | None) -> list[Fields]:
    """Every table that has a number. Those under equal headings, as of two accounts, are one."""
    cells = sheet.cells
    flat = pa.array(cells.ravel(), pa.string())
    numbers = (matches(flat, AMOUNT) | matches(flat, DATE)).reshape(cells.shape)
    figures, filled = numbers.any(axis=1), (cells != "").sum(axis=1)
    follows = np.r_[False, np.diff(sheet.lines) == 1]
    set_apart = ~follows | np.r_[False, filled[:-1] == 1]
    above_figures = np.r_[figures[1:], False]
    above_words = np.r_[(~figures & (filled > 1))[1:], False]
    # Amid the data, a row that is blank over the next one's numbers lacks its own.
    lacks_numbers = np.r_[((cells[:-1] == "") & numbers[1:]).any(axis=1), False]
    marked = {"BOS", "EOS"} <= set(cells[:, 0])
    current = _Section(())
    sections, caption = {current.header: current}, ""
    units = -1  # the row that was joined to the header above it
    for row, own in enumerate(cells):
        if row == units:
            continue
        if marked and own[0] in _MARKERS:
            caption = own[min(1, len(own) - 1)]
            continue
        if not figures[row]:
            amid = current.has_figures and not set_apart[row]
            header = _as_header(list(own), series, above_figures[row] and not amid, current.header)
            if not header and tuple(own[: filled[row]]) in sections:  # of a table that came before
                header = tuple(own[: filled[row]])
            unsure = amid and lacks_numbers[row] and header != current.header
            if header and (not unsure or _is_tagged(header)):
                if follows[row] and not figures[row - 1]:
                    header = _with_upper_row(header, cells[row - 1])
                if row + 1 < len(cells) and _gives_units(cells[row + 1], series):
                    units = row + 1
                    pairs = zip(header, cells[units], strict=False)
                    header = tuple(f"{name} {unit}".strip() for name, unit in pairs)
                caption = own[0] if "Header" in own[1:2] else caption
                new = _Section(header, caption, max(int(sheet.widths[row]), len(header)))
                current = sections.setdefault(header, new)
                continue
            # Right below many headings, a lone word in capitals heads a group.
            opens = len(current.header) > _FEW_COLUMNS and not current.rows
            opens = above_words[row] or (opens and not (series and series.fitting("".join(own))))
            if filled[row] == 1 and not _may_be_position("".join(own), series, opens):
                caption = "".join(own)
                continue
        current.rows.append(row)
        current.captions.append(caption)
        current.has_figures |= bool(figures[row])
    return [
        Fields(sheet, each.header, each.width, np.array(each.rows), each.captions, each.title)
        for each in sections.values()
        if each.has_figures
    ]


def _as_header(
    cells: list[str], series: SeriesNames | None, opens_table: bool, current: tuple[str, ...]
) -> tuple[str, ...]:
    """A row without numbers as headings, or () if it is a title or a position with no amount.

    Args:
        opens_table: whether it has numbers below it, and a gap or no data above.
        current: the headings in force.
    """
    words = [cell for cell in cells if cell]
    header = tuple(
        " ".join(cell.split()) for cell in cells[: 1 + max(at for at, c in enumerate(cells) if c)]
    )
    known = sum(map(is_heading, words))
    held = series is not None and any(map(series.is_named, words))
    if _is_tagged(header) or header == current:
        return header
    if known >= 3 or (known == 2 and (opens_table or not held)):
        return header
    broken = any(is_missing(word) or word.startswith("#") for word in words[1:])
    if held or broken or not opens_table or (current and (not known or len(words) == 1)):
        return ()
    if len(header) > 1:
        return header
    # R leaves out the heading of the names.
    return ("", *header) if meaning(header[0], True).role in ("count", "weight") else ()


def _is_tagged(header: tuple[str, ...]) -> bool:
    """Whether a row says itself that it is a header, as in Interactive Brokers' statements."""
    return bool({"Header", "HEADER"} & {*header[:2]})


def _with_upper_row(header: tuple[str, ...], above: np.ndarray) -> tuple[str, ...]:
    """Headings that repeat, each with the label over it, as in "Port Wgt" and "Bmrk Wgt"."""
    labels = pd.Series(above).where(above != "").ffill().fillna("")
    return tuple(
        f"{label} {name}".strip() if name and header.count(name) > 1 else name
        for name, label in zip(header, labels, strict=False)
    )


def _gives_units(cells: np.ndarray, series: SeriesNames | None) -> bool:
    """Whether a row is the second line of a header, with "($000)" below "Value"."""
    units = [cell for cell in cells if cell]
    held = series is not None and any(map(series.is_named, units))
    return not cells[0] and not held and all(map(is_unit, units))


def _may_be_position(cell: str, series: SeriesNames | None, above_header: bool) -> bool:
    """Whether a lone cell is a name whose amount is missing, rather than a title or a note."""
    if series is not None and series.is_named(cell):
        return True
    fits = series is not None and bool(series.fitting(cell))
    return not above_header and (fits or (looks_like_ticker(cell) and not is_heading(cell)))
