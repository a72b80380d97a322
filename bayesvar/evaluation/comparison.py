"""Which model forecasts best, and is its lead more than luck?"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.checks import check_choice, check_count, check_size
from bayesvar.errors import DataWarning, UndefinedTestWarning, warn
from bayesvar.evaluation.loss_tests import confidence_set_p, diebold_mariano
from bayesvar.evaluation.losses import Undefined
from bayesvar.evaluation.tables import read_horizon, read_losses

# Both tests take the mean loss to be normal, which needs so many days and so many horizons.
MIN_DAYS, MIN_HORIZONS = 30, 10
POOLED = "all"
COLUMNS = (
    *("series", "alpha", "model", "days", "mean_loss", "loss_ratio", "rank"),
    *("benchmark", "dm", "dm_p", "mcs_p", "in_mcs", "notes"),
)


class Contest(NamedTuple):
    """The models to be compared on one series at one alpha."""

    series: Any
    alpha: Any
    models: pd.Index
    losses: pd.DataFrame  # (date, model) without gaps, for the models that have forecasts


def compare(
    forecasts: pd.DataFrame,
    *,
    loss: str = "check",
    benchmark: str | None = None,
    pooled: bool = False,
    size: float = 0.1,
    position: str = "long",
    seed: int = 0,
    horizon: int | None = None,
) -> pd.DataFrame:
    """Rank models by loss, with Diebold-Mariano tests and the model confidence set.

    Parameters
    ----------
    forecasts
        One row for each date, series, model and alpha, with `return` and `var` (and `es` for the
        FZ0 loss). `series` may be left out. Models are compared on the days on which all have a
        forecast; a model with none is left out.
    loss
        "check" judges VaR; "fz0" judges VaR and ES together.
    benchmark
        The model that the others are tested against. By default, the best.
    pooled
        Compare once at each alpha, over all series together, and not series by series.
    size
        The chance that the confidence set leaves out the truly best model.
    position, seed
        As in `evaluate`.
    horizon
        As in `evaluate`. By default that of the table's `horizon` column, or 1 if it has none.

    Returns
    -------
    DataFrame
        A row for each series, alpha and model, best first: `days`, `mean_loss`, `loss_ratio`
        (check loss only), `rank`, `benchmark`, `dm` (positive if worse than the benchmark), its
        two-sided `dm_p`, `mcs_p`, `in_mcs` and `notes`.

    Examples
    --------
    >>> import bayesvar as bv
    >>> run = bv.backtest(bv.example("sp500"), ["hs", "hs-25"], alpha=0.05, test_days=2000)
    >>> bv.compare(run.forecasts)["model"].tolist()
    ['hs-25', 'hs']
    """
    loss = check_choice("loss", loss, ("check", "fz0"))
    size, seed = check_size(size), check_count("seed", seed, 0)
    horizon = read_horizon(forecasts, horizon)
    losses = read_losses(forecasts, loss, position, horizon)
    if benchmark is not None and benchmark not in set(losses["model"]):
        check_choice("benchmark", benchmark, map(str, losses["model"].unique()))
    contests = _pooled_contests(losses, loss) if pooled else _contests(losses)
    tables = [_judge(contest, loss, benchmark, size, seed, horizon) for contest in contests]
    result = pd.concat(tables, ignore_index=True)[list(COLUMNS)]
    if reasons := [note for note in result["notes"].unique() if note]:
        warn(f"The comparison is incomplete. {' '.join(reasons)}", UndefinedTestWarning)
    return result


def _contests(losses: pd.DataFrame) -> Iterator[Contest]:
    """One contest for each series and alpha."""
    for (series, alpha), rows in losses.groupby(["series", "alpha"], sort=False):
        models = pd.Index(rows["model"].unique())
        table = rows.pivot(index="date", columns="model", values="loss")[models]
        common = _common_days(table.dropna(axis=1, how="all"), f"{series!r} at alpha={alpha}")
        yield Contest(series, alpha, models, common)


def _pooled_contests(losses: pd.DataFrame, loss: str) -> Iterator[Contest]:
    """One contest for each alpha, on losses averaged over the series that trade on each date.

    Averaging within dates keeps markets that crash together from counting as separate evidence.
    """
    for alpha, rows in losses.groupby("alpha", sort=False):
        models = pd.Index(rows["model"].unique())
        table = rows.pivot(index=["series", "date"], columns="model", values="loss")[models]
        table = table.dropna(how="all")
        everywhere = table.notna().groupby("series").any().all() & table.notna().any()
        common = _common_days(table.loc[:, everywhere], f"all series at alpha={alpha}")
        if loss == "check":  # it scales with a market's units, where the FZ0 loss only shifts
            common = common.div(common.mean(axis=1).groupby("series").transform("mean"), axis=0)
        yield Contest(POOLED, alpha, models, common.groupby("date").mean())


def _common_days(table: pd.DataFrame, where: str) -> pd.DataFrame:
    table = table.dropna(how="all")
    common = table.dropna()
    if len(common) < len(table):
        gapped = ", ".join(map(str, table.columns[table.isna().any()]))
        warn(
            f"On {where}, {len(table) - len(common)} of {len(table)} days are left out for every "
            f"model, for want of a forecast from {gapped}. "
            "To keep those days, compare the other models alone.",
            DataWarning,
        )
    return common


def _judge(
    contest: Contest, loss: str, benchmark: Any, size: float, seed: int, horizon: int
) -> pd.DataFrame:
    common = contest.losses
    if benchmark is None and common.size:
        benchmark = common.mean().idxmin()
    result = pd.DataFrame(np.nan, contest.models, ["loss_ratio", "dm", "dm_p", "mcs_p"])
    result = result.assign(series=contest.series, alpha=contest.alpha, benchmark=benchmark)
    result["days"] = common.count().reindex(contest.models, fill_value=0)
    result["mean_loss"] = common.mean()
    result["rank"] = result["mean_loss"].rank(method="min")
    if loss == "check" and benchmark in common:
        result["loss_ratio"] = result["mean_loss"] / common[benchmark].mean()

    notes: dict[Any, list[str]] = {model: [] for model in common}
    for model in common.columns.drop([benchmark], errors="ignore"):
        try:
            result.loc[model, ["dm", "dm_p"]] = _against_benchmark(
                common, model, benchmark, horizon
            )
        except Undefined as reason:
            notes[model].append(f"dm undefined: {reason}.")
    try:
        _require_days(common, horizon)
        result["mcs_p"] = pd.Series(
            confidence_set_p(common.to_numpy(), seed, horizon), common.columns
        )
    except Undefined as reason:
        for note in notes.values():
            note.append(f"mcs_p undefined: {reason}.")
    result["in_mcs"] = (result["mcs_p"] >= size).astype("boolean").mask(result["mcs_p"].isna())
    absent = f"is left out: it has no {'VaR' if loss == 'check' else 'ES'} on a series."
    result["notes"] = [" ".join(notes.get(model, [str(model), absent])) for model in result.index]
    return result.sort_values("rank", kind="stable").rename_axis("model").reset_index()


def _against_benchmark(
    common: pd.DataFrame, model: Any, benchmark: Any, horizon: int
) -> tuple[float, float]:
    _require_days(common, horizon)
    if benchmark not in common:
        raise Undefined("the benchmark is left out")
    return diebold_mariano(common[model].to_numpy(), common[benchmark].to_numpy(), horizon)


def _require_days(common: pd.DataFrame, horizon: int) -> None:
    if len(common) < (needed := max(MIN_DAYS, MIN_HORIZONS * horizon)):
        raise Undefined(f"the models share fewer than {needed} days")
