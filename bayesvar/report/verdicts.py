"""A backtest's verdict in plain words, claiming no more than the tests show."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from bayesvar.evaluation.coverage import kupiec
from bayesvar.report.league import MIN_TO_COMPARE, SET_SIZE, League
from bayesvar.report.sentences import SIZE, rejections
from bayesvar.text import conjoined, counted

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest

Paragraph = tuple[str, str]  # a short answer, and its grounds
MAX_MISS_RATE = 0.2  # the complement of the customary power of 80%
MIN_TO_TRUST = 10  # expected hits under which a large-sample comparison is only a hint
STATUSES = {
    "failed": "have no forecast: they are left out of the scores, which flatters a model that "
    "failed in a crisis",
    "unconverged": "come from estimates that failed their checks: they are scored, but are not "
    "to be relied on",
    "nonpositive": "have a VaR of zero or less: they are scored, but are not to be relied on",
}


def alerts(run: "Backtest") -> list[str]:
    """What a reader must know before any figure: flagged days, and what was left out."""
    found = []
    flagged = run.forecasts[run.forecasts["status"] != "ok"]
    for status, days in flagged.groupby("status"):
        models = days.groupby("model", sort=False).size()
        found.append(
            f"Flagged as {status}: {len(days):,} of {len(run.forecasts):,} forecasts "
            f"({', '.join(f'{count:,} by `{model}`' for model, count in models.items())}). "
            f"Such days {STATUSES.get(str(status), 'are not to be relied on')}."
        )
    return found + [f"Left out: {name}. {why}" for name, why in run.errors.items()]


def paragraphs(league: League) -> list[Paragraph]:
    """Which models pass, how much that shows, which is best, and whether it is clearly so."""
    scores = league.scores
    passing = _one_market(scores) if len(league.markets) == 1 else _many_markets(league)
    overlapping = "horizon" in scores  # such hits are not independent, as `miss_rate` assumes
    power = [] if overlapping else _power(scores, league.alpha)
    return [passing, *power, *_best(league), *_shortfall(league)]


def miss_rate(days: int, alpha: float) -> float:
    """How often Kupiec's exact test passes independent hits that come at twice the stated rate."""
    chances = np.diff(bdtr(np.arange(days + 1), days, 2 * alpha), prepend=0)
    return sum(
        float(chances[hits])
        for hits in np.flatnonzero(chances > 1e-7)
        if kupiec(np.arange(days) < hits, alpha)["uc_p_exact"] >= SIZE
    )


def _one_market(scores: pd.DataFrame) -> Paragraph:
    passed = scores[scores["outcome"].str.startswith("passes")]
    if len(passed):
        answer = f"{_passing(passed)} the backtests."
    elif (scores["outcome"] == "inconclusive").any():
        answer = "There are too few days to pass any model."
    elif len(scores) == 1 and scores["days"].any():
        answer = f"{_models(scores['model'])} fails the backtests."
    else:
        answer = "No model passes the backtests."
    rows = scores.to_dict("records")
    remarks = [_remark(row) for row in rows if row["outcome"] != "passes" or len(rows) == 1]
    return answer, "".join(f"\n{remark}" for remark in remarks)


def _passing(table: pd.DataFrame) -> str:
    names = [
        f"`{model}`{' (with flagged days)' if flagged > 0 else ''}"
        for model, flagged in zip(table["model"], table["flagged"], strict=True)
    ]
    return f"{conjoined(names or ['No model'])} {'pass' if len(names) > 1 else 'passes'}"


def _models(names: Iterable[Any]) -> str:
    return conjoined(f"`{name}`" for name in names)


def _remark(row: dict[Any, Any]) -> str:
    if not row["days"]:
        return f"`{row['model']}` has no forecasts."
    record = (
        f"`{row['model']}` had {counted(row['hits'], 'hit')} in {counted(row['days'], 'day')}, "
        f"against {row['days'] * row['alpha']:.4g} expected"
    )
    if tests := rejections(row):
        return f"{record}, and fails the {conjoined(tests)} test{'s' * (len(tests) > 1)}."
    if row["flagged"] > 0:
        return f"{record}; with {counted(row['flagged'], 'day')} flagged, that is in doubt."
    return f"{record}."


def _many_markets(league: League) -> Paragraph:
    table, markets = league.overall.table, len(league.markets)
    every = "both" if markets == 2 else f"all {markets}"
    answer = f"{_passing(table[table['passed'] == markets])} the backtests in {every} markets."
    rest = table[table["passed"] < markets].groupby("passed")["model"]
    counts = [f"{passed} for {_models(models)}" for passed, models in reversed(list(rest))]
    grounds = [f"Markets passed: {'; '.join(counts)}."] if counts else []
    if undecided := (league.scores["outcome"] == "inconclusive").sum():
        grounds.append(f"In {counted(undecided, 'case')} there are too few days to judge.")
    if len(flagged := table.loc[(table["flagged"] > 0) & (table["passed"] > 0), "model"]):
        grounds.append(f"Flagged days put the record of {_models(flagged)} in doubt.")
    grounds.append("Even a correct model can fail in a few markets by chance.")
    return answer, " ".join(grounds)


def _power(scores: pd.DataFrame, alpha: float) -> Iterator[Paragraph]:
    unrejected = scores.loc[~scores["outcome"].isin(["fails", "no forecasts"]), "days"]
    if unrejected.empty:
        return
    days = int(unrejected.min())
    if (missed := miss_rate(days, alpha)) > MAX_MISS_RATE:
        share = "over 99%" if missed > 0.99 else f"{missed:.0%}"
        yield (
            "A pass is weak evidence here.",
            f"In {counted(days, 'day')} the expected number of hits is only {days * alpha:.4g}. "
            f"A model with twice the stated hit rate would pass Kupiec's test {share} of the time.",
        )


def _best(league: League) -> Iterator[Paragraph]:
    table, notes = league.overall
    if len(table) == 1:
        return
    ranked = table.dropna(subset="rank")
    if len(ranked) < 2:
        reason = " ".join(notes) or "Fewer than two have forecasts for the same days."
        yield "The models cannot be ranked.", reason
        return
    best, second = ranked.iloc[0], ranked.iloc[1]
    several = len(league.markets) > 1
    grounds = [
        f"Next is `{second['model']}`, {second['loss_ratio'] - 1:.1%} higher on the "
        f"{counted(int(best['common_days']), 'day')} that the models share."
    ]
    own = league.scores[league.scores["model"] == best["model"]]
    if failures := (own["outcome"] == "fails").sum():
        where = f" in {counted(failures, 'market')}" if several else ""
        grounds.append(f"But `{best['model']}` fails the backtests{where}.")
    if best["flagged"] > 0:
        grounds.append(f"Of its days, {best['flagged']:,.0f} are flagged.")
    if len(absent := table.loc[table["rank"].isna(), "model"]):
        grounds.append(f"Not ranked, for want of forecasts: {_models(absent)}.")
    leaders = ranked.loc[ranked["rank"] == 1, "model"]
    verb = "has" if len(leaders) == 1 else "share"
    scope = " over all markets" if several else ""
    yield f"{_models(leaders)} {verb} the lowest check loss{scope}.", " ".join(grounds)
    yield _significance(ranked, league.alpha)


def _significance(ranked: pd.DataFrame, alpha: float) -> Paragraph:
    expected = ranked["common_days"].iloc[0] * alpha
    if ranked["mcs_p"].isna().any():
        reason = "The test is undefined for so few days, or for losses so alike."
        if expected < MIN_TO_COMPARE:
            reason = "With so few hits, the check loss mostly rewards the smallest VaR."
        return "Whether that lead is more than luck cannot be tested.", reason
    rivals = ranked.iloc[1:]
    tied = rivals.loc[rivals["mcs_p"] >= SET_SIZE, "model"]
    worse = rivals.loc[rivals["mcs_p"] < SET_SIZE, "model"]
    name = f"the {1 - SET_SIZE:.0%} model confidence set"
    caveat = " With so few hits, take that as a hint only." if expected < MIN_TO_TRUST else ""
    if tied.empty:
        answer = f"That lead {'looks' if caveat else 'is'} significant at the {SET_SIZE:.0%} level."
        return answer, f"No other model is in {name}.{caveat}"
    grounds = f"By {name}, `{ranked['model'].iloc[0]}` cannot be told from {_models(tied)}."
    if len(worse):
        grounds += f" Significantly worse: {_models(worse)}.{caveat}"
    return "That lead is not significant.", grounds


def _shortfall(league: League) -> Iterator[Paragraph]:
    scores = league.scores
    counts = scores[scores["mf_p"] < SIZE].groupby("model", sort=False).size()
    if len(counts):
        several = len(league.markets) > 1
        names = [f"`{m}`" + several * f" in {counted(n, 'market')}" for m, n in counts.items()]
        yield (
            "Some expected shortfalls look too small.",
            f"McNeil and Frey's test, which has no part in passing, rejects them at the {SIZE:.0%} "
            f"level for {conjoined(names)}.",
        )
