"""Make a grid of JSON: records, columns, rows keyed by date, or Yahoo's chart."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesvar.data.reader.options import check_limits
from bayesvar.data.reader.tables.cells import ROWS, Grid, as_text, is_date, is_number
from bayesvar.data.reader.tables.vocabulary import PRICE_ROLES, role
from bayesvar.errors import InputError
from bayesvar.text import listing, quote

Record = dict[str, Any]
_MAX_DEPTH = 6
_OPENING = r'\s*(?:\[\s*)*(?:\{\s*"[^"\n]*"\s*:|\[\s*\[)'
_COMMENT = r"(?:(?://|#)[^\n]*\n|/\*.*?\*/)"
# What can stand before JSON that was copied from a page, a chat or a script.
_WRAPPERS = {
    "inside a Markdown fence (```)": r"(?:[^\n]*\n){0,3}(?:```|~~~)[^\n]*\n",
    "with a comment": rf"(?:\[\s*)?(?>{_COMMENT}\s*)+",
    "inside a script": r"[\w$. ]+[(=]|\)\]\}',?",
}


def is_json(text: str) -> bool:
    """Whether the text opens as a JSON object or a list of rows does."""
    return "".join(text[:200].split())[:2] in ('{"', "[{", "[[", "[]", "{}")


def check_not_wrapped_json(text: str) -> None:
    """Refuse JSON that something else precedes, which would be taken for a broken table."""
    start = text[:2000].lstrip()
    for cause, before in _WRAPPERS.items() if "{" in start or "[" in start else ():
        if re.match(f"(?:{before}){_OPENING}", start, re.DOTALL):
            raise _wrapped(cause)


def _wrapped(cause: str) -> InputError:
    return InputError(f"This is JSON {cause}, which JSON does not allow. Delete all but the data.")


def json_grid(text: str) -> Grid:
    """A row for each record, numbered from 1, under a header of the keys."""
    document = _parse(text)
    return _grid(_yahoo_chart(document) or _only_table(document))


def json_grids(text: str) -> dict[str, Grid]:
    """Every table, or else every object that gives numbers by name, under its path of keys.

    Those of one shape, as of two accounts, are one table, with their keys in a column "section".
    """
    document = _parse(text)
    tables = dict(_tables(document, "", _MAX_DEPTH)) or dict(_by_name(document, "", _MAX_DEPTH))
    if not tables:
        return {"": _grid(_only_table(document))}
    shapes: dict[frozenset[str], list[str]] = {}
    for path, rows in tables.items():
        shapes.setdefault(frozenset(rows[0]), []).append(path)
    grids = {}
    for paths in shapes.values():
        parts = [{"section": p.split(".")[-1]} if len(paths) > 1 else {} for p in paths]
        grids[paths[0]] = _grid(
            [part | row for part, p in zip(parts, paths, strict=True) for row in tables[p]]
        )
    return grids


def _by_name(node: Any, path: str, depth: int) -> Iterator[tuple[str, list[Record]]]:
    """Objects such as {"A": 5, "B": 7} and {"A": {"shares": 5}, "B": {"shares": 7}}, as rows."""
    if not (depth and isinstance(node, dict) and node):
        return
    values = list(node.values())
    if all(map(_is_cell, values)):
        if 2 * sum(is_number(as_text(value)) for value in values) > len(values):
            yield path, [{"name": k, path.split(".")[-1] or "amount": v} for k, v in node.items()]
    elif all(isinstance(row, dict) and row and all(map(_is_cell, row.values())) for row in values):
        inner = dict.fromkeys(name for row in values for name in row)
        if any(name == name.upper() for name in inner):  # tickers or row numbers, in columns
            check_limits(cells=len(inner) * len(node))
            node = {name: {k: column.get(name) for k, column in node.items()} for name in inner}
        yield path, [{"": name} | row for name, row in node.items()]
    else:
        for name, child in node.items():
            yield from _by_name(child, f"{path}.{name}".lstrip("."), depth - 1)


def _grid(records: list[Record]) -> Grid:
    names = list(dict.fromkeys(name for record in records for name in record))
    check_limits(rows=len(records), columns=len(names), cells=len(records) * len(names))
    rows = [[as_text(record.get(name)) for name in names] for record in records]
    if all(isinstance(name, str) for name in names):
        rows.insert(0, [as_text(name) for name in names])
    lines = np.arange(len(records) + 1 - len(rows), len(records) + 1)
    return Grid.from_rows(pa.array(rows, ROWS), lines, None)


def _parse(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data" or text[error.pos] not in "[{":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        if isinstance(error, json.JSONDecodeError) and error.doc.startswith(
            ("//", "/*", "#"), error.pos
        ):
            raise _wrapped("with a comment") from None
        raise InputError(
            f"This is JSON, but damaged or cut short ({str(error)[:80]}). Mend it, or download it "
            "again."
        ) from None


def _only_table(document: Any) -> list[Record]:
    """The one table in a document. Tables of one shape under tickers make a long table."""
    tables = dict(_tables(document, "", _MAX_DEPTH))
    if not tables:
        raise InputError(
            f"This is JSON, but it holds no table: {quote(json.dumps(document)[:80])}. "
            "The download may have failed."
        )
    longest = max(map(len, tables.values()))
    tables = {name: rows for name, rows in tables.items() if len(rows) > 1 or longest == 1}
    priced = [rows for name, rows in tables.items() if role(name.split(".")[-1]) in PRICE_ROLES]
    if len(tables) == 1 or len(priced) == 1:
        return (priced or list(tables.values()))[0]
    if len({tuple(rows[0]) for rows in tables.values()}) > 1:
        raise InputError(
            f"One table is wanted, and this JSON holds {listing(tables)}. Save one by itself."
        )
    # The part of the tables' paths that differs is the ticker.
    paths = [name.split(".") for name in tables]
    shared = set.intersection(*map(set, paths))
    return [
        {"ticker": ".".join(part for part in path if part not in shared)} | row
        for path, rows in zip(paths, tables.values(), strict=True)
        for row in rows
    ]


def _tables(node: Any, path: str, depth: int) -> Iterator[tuple[str, list[Record]]]:
    """Every table at or below a node, under its path of keys."""
    if records := _records(node):
        yield path, records
    elif depth and isinstance(node, dict | list):
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            if name != "schema":  # pandas describes the columns there
                yield from _tables(child, f"{path}.{name}".lstrip("."), depth - 1)


def _records(node: Any) -> list[Any]:
    """The rows of a node that is a table itself, and else none."""
    if isinstance(node, list):
        if all(isinstance(row, dict) and not _holds_list(row) for row in node):
            return [_flat(row) for row in node]
        plain = all(isinstance(row, list) and all(map(_is_cell, row)) for row in node)
        return [dict(enumerate(row)) for row in node] if plain else []
    if not isinstance(node, dict) or not node:
        return []
    names = node.get("columns") or node.get("column_names") or node.get("fields")
    if isinstance(names, list) and (rows := _records(node.get("data"))) and 0 in rows[0]:
        index = node.get("index")
        labels = index if isinstance(index, list) else [None] * len(rows)
        return [
            {"": label} | dict(zip(map(str, names), row.values(), strict=False))
            for label, row in zip(labels, rows, strict=False)
        ]
    if _keyed_by_day(node):
        return [
            {"date": day} | (_flat(row) if isinstance(row, dict) else {"value": row})
            for day, row in node.items()
        ]
    if all(isinstance(column, dict) and _keyed_by_day(column) for column in node.values()):
        if all(_is_cell(cell) for column in node.values() for cell in column.values()):
            days = dict.fromkeys(day for column in node.values() for day in column)
            return [{"date": day} | {k: v.get(day) for k, v in node.items()} for day in days]
        return []
    columns = {k: v for k, v in node.items() if isinstance(v, list) and all(map(_is_cell, v))}
    if len(columns) < 2 or len({len(column) for column in columns.values()}) > 1:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _is_cell(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _holds_list(record: Record) -> bool:
    return any(isinstance(value, list) and len(value) > 1 for value in record.values())


def _keyed_by_day(node: Record) -> bool:
    return bool(node) and all(is_date(key) or (key.isdigit() and len(key) > 8) for key in node)


def _flat(record: Record) -> Record:
    """A record's cells, with those of an inner object, such as OANDA's "mid", lifted out."""
    inner = {name: value for name, value in record.items() if isinstance(value, dict)}
    flat = {name: value for name, value in record.items() if _is_cell(value)}
    for name, cells in inner.items():
        for key, value in cells.items():
            if _is_cell(value):
                flat[key if len(inner) == 1 and key not in flat else f"{name}.{key}"] = value
    return flat


def _yahoo_chart(document: Any) -> list[Record]:
    """The bars of Yahoo's chart service, on the exchange's own clock."""
    with suppress(LookupError, TypeError, AttributeError):
        if reason := document["chart"]["error"]["description"]:
            raise InputError(f"Yahoo sent an error in place of prices: {str(reason)[:100]!r}.")
    try:
        (result,) = document["chart"]["result"]
        meta, times, parts = result.get("meta", {}), result["timestamp"], result["indicators"]
        columns = {"date": times, **parts["quote"][0], **parts.get("adjclose", [{}])[0]}
        if zone := meta.get("exchangeTimezoneName"):
            local = pd.to_datetime(times, unit="s", utc=True).tz_convert(zone)
            columns["date"] = local.strftime("%Y-%m-%d %H:%M:%S%z")
        if session := meta.get("currentTradingPeriod", {}).get("regular"):
            is_open = meta.get("regularMarketTime", times[-1]) < session["end"] - 60
            columns["complete"] = [not (is_open and time >= session["start"]) for time in times]
        named = {"ticker": meta["symbol"]} if "symbol" in meta else {}
        rows = zip(*columns.values(), strict=True)
        return [named | dict(zip(columns, row, strict=True)) for row in rows]
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        return []
