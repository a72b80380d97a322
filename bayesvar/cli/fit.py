"""`bayesvar fit`."""

from pathlib import Path
from typing import Annotated, Any

from bayesvar.checks import check_alpha
from bayesvar.cli.estimation_flags import SOME_FAILED, Estimation, Format
from bayesvar.cli.reading_flags import SOURCE, Reading
from bayesvar.cli.sources import load_markets
from bayesvar.errors import InputError
from bayesvar.text import printable, say


def fit(
    data: Annotated[str, SOURCE],
    /,
    *,
    model: str = "as",
    alpha: float = 0.01,
    level: float = 0.9,
    out: Path | None = None,
    format: Format = "table",
    estimation: Estimation | None = None,
    reading: Reading | None = None,
) -> int:
    """Estimate a model, and show its coefficients and diagnostics.

    Parameters
    ----------
    data
        A file of prices or returns, - for standard input, or example:sp500.
    model
        A name that `bayesvar models` lists.
    alpha
        The tail probability: 0.01 for 99% VaR.
    level
        The probability of the coefficients' intervals.
    out
        Save the fit as netCDF, for `bayesvar.load`, arviz or `forecast --state`.
    format
        How to write the result.
    """
    alpha, reading = check_alpha(alpha), reading or Reading()
    markets = load_markets([data], reading)
    if len(markets) > 1:
        raise InputError(f"fit takes one market; got {len(markets)}. Choose one with --series.")
    ((name, returns),) = markets.items()
    arguments = (estimation or Estimation()).prepare(reading)

    from bayesvar import storage
    from bayesvar.execution.progress import progress_bar
    from bayesvar.export import write_records
    from bayesvar.fitting.fit import fit as fit_model
    from bayesvar.fitting.options import check_level
    from bayesvar.report.terminal import show_table
    from bayesvar.text import number

    check_level(level)
    if out is not None:
        storage.check_replaceable(out)
    ranges = (markets.ranges([model]) or {}).get(name)
    with progress_bar("Fitting", None):
        fitted = fit_model(returns, model, alpha, ranges=ranges, **arguments)
    saved = out is None or _save(fitted, out)
    summary = fitted.summary(level).reset_index()
    health: dict[str, Any] = {
        "loss": fitted.loss,
        "converged": fitted.converged,
        "device": fitted.device,
        **fitted.diagnostics,
    }
    del health["problems"]
    if format == "table":
        print(
            f"{fitted.model} on {printable(name)}: alpha {alpha:g}, {fitted.position}, "
            f"{len(returns):,} days, by {fitted.method}\n"
        )
        if len(summary):
            tails = {"low": f"{50 - 50 * level:g}%", "high": f"{50 + 50 * level:g}%"}
            show_table(summary, {column: tails.get(column, column) for column in summary.columns})
            print()
        for figure, value in health.items():
            print(f"{figure:<16} {number(value) if isinstance(value, float) else value}")
    else:
        about: dict[str, Any] = {
            "series": name,
            "model": fitted.model,
            "alpha": alpha,
            "method": fitted.method,
        }
        rows = summary if len(summary) else summary.reindex([0])
        write_records(rows.assign(**about, **health)[[*about, *summary, *health]], format)
    return 0 if fitted.converged and saved else SOME_FAILED


def _save(fitted: Any, out: Path) -> bool:
    try:
        fitted.save(out)
    except InputError as error:
        say(f"error: {error}")
        return False
    return True
