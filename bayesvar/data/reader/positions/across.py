"""Turn a sheet that has its names across the top into one that has a position in each row."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesvar.data.names import SeriesNames
from bayesvar.data.reader.positions.fields import AMOUNT
from bayesvar.data.reader.positions.lots import Context
from bayesvar.data.reader.positions.money import DRIFT, ROUGHLY
from bayesvar.data.reader.positions.sheets import Sheet
from bayesvar.data.reader.positions.words import PRICE_ROLES, SIZE_ROLES, is_heading, meaning
from bayesvar.data.reader.tables.cells import DATE, matches
from bayesvar.errors import InputError

_FEW_ROWS = 6


def upright(sheet: Sheet, context: Context) -> Sheet:
    """The sheet with its names in a column. Any other sheet stays as it is."""
    series = context.series
    if series is None or min(sheet.cells.shape) < 2:
        return sheet
    names = sheet.cells[0, 1:]
    if len(sheet.cells) > 2 and any(series.fitting(n) and not is_heading(n) for n in names):
        days = pa.array(sheet.cells[1:, 0], pa.string())
        if matches(days, r"(?:19|20)\d\d-\d\d-\d\d\b.*").all() and matches(days, DATE).all():
            return _last_day(sheet, series, context)
    return _turned(sheet, series) if len(sheet.cells) <= _FEW_ROWS else sheet


def _last_day(sheet: Sheet, series: SeriesNames, context: Context) -> Sheet:
    """The latest row of a history of the book, under a heading that has its day."""
    row = 1 + int(sheet.cells[1:, 0].argmax())
    day, names, cells = sheet.cells[row, 0][:10], sheet.cells[0, 1:], sheet.cells[row, 1:]
    if not matches(pa.array(cells[cells != ""], pa.string()), AMOUNT).all():
        return sheet
    numbers = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float)
    closes = [next(map(context.last_close, series.fitting(name)), None) for name in names]
    near = np.isclose(numbers, np.array(closes, float), rtol=DRIFT)
    if 2 * near.sum() > len(near):
        raise InputError(
            "The last row is near the last closes, so this seems to be a file of prices. Give each "
            "position a row with its name and its amount."
        )
    whole = np.isclose([np.nansum(numbers), np.nansum(np.abs(numbers))], 1, rtol=ROUGHLY).any()
    header = ["Name", f"{'Weight' if whole else 'Position'} on {day}"]
    rows = np.array([header, *zip(names, np.where(cells == "", "0", cells), strict=True)], object)
    return Sheet(rows, np.full(len(rows), 2), np.full(len(rows), sheet.lines[row]), None)


def _turned(sheet: Sheet, series: SeriesNames) -> Sheet:
    """Names side by side over their numbers, as a column of names beside those."""
    headings, names = sheet.cells[1:, 0], sheet.cells[0, 1:]
    if all(
        meaning(h, True).role in (*SIZE_ROLES, *PRICE_ROLES) and not series.fitting(h)
        for h in headings
    ) and all(series.is_named(name) and not is_heading(name) for name in names):
        count = sheet.cells.shape[1]
        return Sheet(
            sheet.cells.T, np.full(count, len(sheet.cells)), np.full(count, sheet.lines[1]), None
        )
    if len(sheet.cells) != 2:
        return sheet
    names, numbers = sheet.cells
    held = np.array([bool(series.fitting(name)) for name in names])
    numeric = matches(pa.array(numbers, pa.string()), AMOUNT)
    if not held.any() or not numeric[held].all() or is_heading(names[held][0]):
        return sheet
    if matches(pa.array(names[~held], pa.string()), AMOUNT).any():
        return sheet
    kept = numeric & (held | np.array([name != "" and not is_heading(name) for name in names]))
    count = int(kept.sum())
    return Sheet(sheet.cells.T[kept], np.full(count, 2), np.full(count, sheet.lines[1]), None)
