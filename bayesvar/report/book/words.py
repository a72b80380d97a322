"""A book's risk in sentences, and as a short table."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesvar.book.backtest import ESTIMATED
from bayesvar.book.holdings import PORTFOLIO
from bayesvar.book.result import assessment_of
from bayesvar.data.calendar import describe_horizon
from bayesvar.evaluation.basel import YEAR
from bayesvar.report.days import day_name
from bayesvar.report.league import outcome
from bayesvar.report.sentences import rejections
from bayesvar.text import conjoined, counted, listing, number, printable

if TYPE_CHECKING:
    from bayesvar.book.result import Book

MAX_SHOWN = 12  # holdings in a terminal's table or a chart
MAX_ESTIMATED_DAYS = 0.25  # of a backtest's, beyond which it is inconclusive
ROUNDING = 1e-6
MUCH_ESTIMATED = 0.1  # of the book, beyond which the worst day is said to be an estimate
HEADINGS = {
    **{"series": "series", "weight": "weight", "var": "VaR", "var_low": "low", "var_high": "high"},
    **{"es": "ES", "var_change": "change", "component_var": "component", "share": "share"},
    "status": "status",
}


def amount(book: "Book", value: float, signed: bool = False, unit: bool = True) -> str:
    """Money, or percent of the capital, with as many decimals as the portfolio's VaR needs."""
    if not math.isfinite(value):
        return "-"
    size = abs(book.forecasts["var"][PORTFOLIO]) or 1
    decimals = max(0, 3 - math.floor(math.log10(size)))
    text = f"{value:{'+' * signed}z,.{decimals}f}"
    return text + "%" * (unit and book.settings["notional"] is None)


def units(book: "Book") -> str:
    notional = book.settings["notional"]
    if notional is None:
        return "percent of the capital"
    return f"{book.settings.get('currency') or 'money'}, on a capital of {number(notional)}"


def exposure(book: "Book") -> str:
    sizes = {name: value for name, value in book.exposure.items() if name != "gross"}
    shown = {name: value for name, value in sizes.items() if value or name != "cash"}
    text = ", ".join(f"{name} {size(book, value)}" for name, value in shown.items())
    return f"Exposure: {text}."


def size(book: "Book", value: float) -> str:
    """An amount held."""
    if book.settings["notional"] is None:
        return f"{value:z.1f}%"
    return f"{value:z,.{0 if book.settings['notional'] >= 1000 else 2}f}"


def period(book: "Book") -> str:
    """The days that the forecast covers. They are named where a coin makes them a question."""
    horizon, portfolio = book.settings["horizon"], assessment_of(book).portfolio
    text, grid = describe_horizon(book.returns.index, horizon), portfolio.grid
    if grid.weeks[~grid.week].any():
        end = grid.following(horizon, portfolio.history.edges[-1] - 1)[-1]
        text += f" (to the close of {end:%A %Y-%m-%d})"
    return text


def whole_table(book: "Book") -> pd.DataFrame:
    """Forecasts beside contributions: the largest component first, and the portfolio last."""
    table, parts = book.forecasts.copy(), book.contributions
    for name in parts.columns:
        additive = name.startswith(("weight", "component"))
        table[name] = [*parts[name], parts[name].sum(skipna=False) if additive else math.nan]
    table["share"] = table["component_var"] / table["var"][PORTFOLIO]
    order = (-parts["component_var"].to_numpy()).argsort(kind="stable")
    return table.iloc[[*order, -1]].reset_index()


def largest(table: pd.DataFrame) -> pd.Series:
    """Which of the holdings' rows to show. A large hedge matters as much as a large risk."""
    ranks = table["component_var"].abs().rank(method="first", ascending=False)
    return ranks <= MAX_SHOWN + (len(table) == MAX_SHOWN + 1)


def summary(book: "Book") -> str:
    """The short table, and what it means."""
    table = whole_table(book)
    held = table.iloc[:-1]
    shown, rest = held[largest(held)], held[~largest(held)]
    rows = shown.to_dict("records")
    if len(rest):
        sums = rest[["weight", "component_var", "share"]].sum().to_dict()
        rows.append(sums | {"series": counted(len(rest), "other"), "status": ""})
    rows.append(table.iloc[-1].to_dict())
    names = [name for name in HEADINGS if table[name].notna().any()]
    if all(row["status"] in ("ok", "") for row in rows):
        names.remove("status")
    cells = [[_cell(book, name, row.get(name, math.nan)) for name in names] for row in rows]
    cells.insert(0, [HEADINGS[name] for name in names])
    sentences = [*alerts(book), forecast(book), sources(book), " ".join(trust(book)), past(book)]
    text = "\n\n".join(filter(None, sentences)).replace("`", "")
    return "\n".join([*aligned(cells), f"Losses are in {units(book)}. {exposure(book)}", "", text])


def aligned(cells: list[list[str]]) -> list[str]:
    """The lines of a table whose first row is its headings."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    ]
    return [lines[0], "-" * len(lines[0]), *lines[1:]]


def _cell(book: "Book", name: str, value: Any) -> str:
    if name in ("series", "status"):
        return printable(str(value))
    if name in ("weight", "share"):
        return f"{value:z.1%}"
    return amount(book, value, signed=name == "var_change", unit=False)


def alerts(book: "Book") -> Iterator[str]:
    """What a reader must know before any figure."""
    status = book.forecasts["status"]
    if status[PORTFOLIO] == "stale":
        yield (
            "DO NOT RELY ON THIS: most of the book has no recent prices. Update the data, or end "
            "all the series on an earlier day (--end)."
        )
    elif status[PORTFOLIO] != "ok":
        yield f"DO NOT RELY ON THIS: the portfolio's forecast is {status[PORTFOLIO]}."
    for word, own in status.iloc[:-1].groupby(status.iloc[:-1].to_numpy()):
        if word == "stale":
            yield f"Prices are late or have stopped for {listing(own.index)}. See the notes."
        elif word != "ok":
            yield f"Do not rely on the stand-alone figures of {listing(own.index)} ({word})."


def forecast(book: "Book") -> str:
    row, settings = book.forecasts.loc[PORTFOLIO].to_dict(), book.settings
    text = (
        f"Over {period(book)}, the portfolio has a "
        f"{100 * settings['alpha']:g}% chance of losing more than {amount(book, row['var'])}."
    )
    if pd.notna(row["es"]):
        text += f" Beyond that, the expected loss is {amount(book, row['es'])}."
    if pd.notna(row["var_low"]):
        text += (
            f" With {100 * settings['level']:g}% probability this VaR lies between "
            f"{amount(book, row['var_low'])} and {amount(book, row['var_high'])}."
        )
    if (before := row["var"] - row["var_change"]) > 0 and not has_earlier_report(book):
        text += f" For today's positions a day earlier it was {amount(book, before)}."
    return text


def has_earlier_report(book: "Book") -> bool:
    return book.record is not None and len(book.record) > 1


def sources(book: "Book") -> str:
    """The largest component, any hedges, and the diversification benefit."""
    components, total = book.contributions["component_var"], book.forecasts["var"][PORTFOLIO]
    if len(components) == 1:
        return ""
    top = printable(str(components.idxmax()))
    text = f"The largest source is {top}, with {components.max() / total:.0%} of the VaR."
    if len(hedges := components[components < 0].sort_values()):
        names = [*hedges.index[:3], *[counted(len(hedges) - 3, "other")] * (len(hedges) > 3)]
        verb = "is a hedge" if len(hedges) == 1 else "are hedges"
        text += f" At the margin, {conjoined(names)} {verb}."
    benefit = book.diversification
    alone = f" The stand-alone VaRs add up to {amount(book, benefit + total)}"
    if benefit > 0:
        saved = f"{amount(book, benefit)} ({benefit / (benefit + total):.0%} of that sum)"
        text += f"{alone}, so diversification saves {saved}."
    elif benefit <= 0:
        text += f"{alone}, so diversification saves nothing."
        if benefit < -ROUNDING * total:
            text += " The portfolio's is larger: VaR, unlike volatility, can exceed that sum."
    return text


def estimated_days(book: "Book") -> int:
    """The backtest's days that rest on estimates, if they are too many for a verdict; else 0."""
    if book.backtest is None:
        return 0
    days = (book.backtest.forecasts["status"] == ESTIMATED).groupby(book.backtest.forecasts["date"])
    return int(days.any().sum()) if days.any().mean() > MAX_ESTIMATED_DAYS else 0


def trust(book: "Book") -> tuple[str, str]:
    """The backtest's verdict on the book's model: a short answer, and its grounds."""
    model = book.settings["model"]
    scores = [] if book.backtest is None else book.backtest.scores.to_dict("records")
    own = next((row for row in scores if row["model"] == model and row["days"]), None)
    if own is None:
        return "The forecast has not been backtested.", ""
    if estimated := estimated_days(book):
        return f"The backtest of `{model}` is inconclusive.", (
            f"On {estimated:,} of its {counted(own['days'], 'day')}, much of the book's risk "
            "lay in holdings that had no data, or too few to be tested."
        )
    word, tests = outcome(own), rejections(own)
    answer = {
        "fails": f"The model `{model}` fails the backtest ({conjoined(tests or [''])})",
        "inconclusive": f"The backtest of `{model}` is too short to judge",
        "passes, flagged": f"The model `{model}` passes the backtest, with flagged days",
    }.get(word, f"The model `{model}` passes the backtest")
    others = [
        f"`{row['model']}` {outcome(row)} ({row['zone']})" for row in scores if row is not own
    ]
    return f"{answer}, and the traffic light is {own['zone']}.", (
        f"Losses exceeded its {'one-day ' * (book.settings['horizon'] > 1)}VaR on {own['hits']} of "
        f"{counted(own['days'], 'day')}, against "
        f"{own['days'] * own['alpha']:.3g} expected."
        + f" The light counts the {own['zone_hits']:.0f} in the last {YEAR}." * (own["days"] > YEAR)
        + f" Beside it, {conjoined(others)}." * bool(others)
    )


def past(book: "Book") -> str:
    day, year = book.worst_days.iloc[0], book.worst_year
    span = "the worst past year" if year["days"] == YEAR else "the whole history"
    doubt = f", estimated for the {day['estimated']:.0%} of the book that had no data"
    return (
        f"The worst past day for these holdings was {day_name(day.name)}, with a loss of "
        f"{amount(book, day['loss'])}{doubt if day['estimated'] > MUCH_ESTIMATED else ''}. In "
        f"{span}, {day_name(year['start'])} to {day_name(year['end'])}, their one-day ES was "
        f"{amount(book, year['es'])}."
    )
