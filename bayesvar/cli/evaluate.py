"""`bayesvar evaluate`, and the table of scores that `backtest` shows too."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from bayesvar.checks import check_alpha
from bayesvar.cli.estimation_flags import Format
from bayesvar.cli.reading_flags import SOURCE, ForecastReading
from bayesvar.cli.sources import load_forecasts
from bayesvar.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

GROUPS = ("series", "model", "alpha", "position", "horizon")
HEADINGS = {
    **{
        name: name
        for name in ("series", "model", "alpha", "horizon", "days", "hits", "ratio", "loss")
    },
    **{"uc_p_exact": "UC p", "cc_p_exact": "CC p", "dq_p_mc": "DQ p"},
    **{name: name for name in ("zone", "verdict", "flagged")},
}
LEGEND = (
    "ratio: hits over expected hits. loss: summed check loss, lower is better.\n"
    "UC, CC, DQ: finite-sample p-values of the Kupiec, Christoffersen and dynamic quantile tests."
)


def evaluate(
    file: Annotated[str, SOURCE],
    /,
    *,
    alpha: float | None = None,
    position: Literal["long", "short"] | None = None,
    horizon: int | None = None,
    seed: int = 0,
    format: Format = "table",
    reading: ForecastReading | None = None,
) -> None:
    """Score anybody's forecasts.

    Parameters
    ----------
    file
        Columns of dates, returns or losses, VaR and perhaps ES. A note says how each was read.
    alpha
        The tail probability: 0.01 for 99% VaR. Needed unless the file states it.
    position
        The side held. Long, unless the file has a column for it.
    horizon
        How many days each return and forecast covers, if they overlap. 1, unless the file has a
        column for it.
    seed
        For the Monte Carlo p-values.
    format
        How to write the scores.
    """
    import pandas as pd

    from bayesvar import evaluation

    alpha = None if alpha is None else check_alpha(alpha)
    table = load_forecasts(file, reading or ForecastReading(), alpha, position)
    if alpha is None and "alpha" not in table:
        raise InputError(
            "Give --alpha, the tail probability of the forecasts: for 99% VaR, --alpha 0.01."
        )
    table = _having(_having(table, "alpha", alpha), "position", position)
    table = _having(table, "horizon", horizon)
    keys = [name for name in GROUPS if name in table]
    rows = []
    for key, days in table.groupby(keys, sort=False, dropna=False):
        row: dict[str, Any] = dict(zip(keys, key, strict=True))
        es = days["es"] if "es" in days and days["es"].notna().any() else None
        options = {name: row[name] for name in ("position", "horizon") if name in row}
        figures = evaluation.evaluate(
            days["return"], days["var"], row["alpha"], es, seed=seed, **options
        )
        rows.append(row | dict(figures))
    show_scores(pd.DataFrame(rows), format)


def show_scores(scores: "pd.DataFrame", format: str) -> None:
    from bayesvar.export import write_records
    from bayesvar.report.sentences import score_sentence, verdict
    from bayesvar.report.terminal import show_table

    if format != "table":
        write_records(scores, format)
        return
    rows = scores.to_dict("records")
    table = scores.assign(verdict=[verdict(row) for row in rows])
    if "flagged" in table and not table["flagged"].any():
        table = table.drop(columns="flagged")
    show_table(table, HEADINGS)
    print(f"\n{score_sentence(rows[0])}\n{LEGEND}" if len(rows) == 1 else f"\n{LEGEND}")


def _having(table: "pd.DataFrame", column: str, wanted: Any) -> "pd.DataFrame":
    """A flag fills a column that the file lacks, and chooses rows by one that it has."""
    if wanted is None:
        return table
    if column not in table:
        return table.assign(**{column: wanted})
    if not (table[column] == wanted).any():
        found = ", ".join(map(str, table[column].unique()))
        raise InputError(
            f"--{column} is {wanted}, but the file's column has {found}. Leave it out."
        )
    return table[table[column] == wanted]
