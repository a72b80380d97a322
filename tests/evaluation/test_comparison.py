import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from scipy import stats

from bayesvar.errors import DataWarning, InputError, UndefinedTestWarning
from bayesvar.evaluation import compare, score
from bayesvar.evaluation.loss_tests import confidence_set_p, diebold_mariano
from bayesvar.evaluation.losses import check_loss

ALPHA = 0.05


def frame(returns, models, series="a"):
    tables = [
        pd.DataFrame({"return": returns, "var": var, "es": 1.4 * var, "model": model})
        for model, var in models.items()
    ]
    table = pd.concat(tables).rename_axis("date").reset_index().assign(series=series, alpha=ALPHA)
    return table.assign(hit=(table["return"] < -table["var"]).astype(int))


def by_model(forecasts, **options):
    return compare(forecasts, **options).set_index("model")


@pytest.fixture
def market(garch):
    returns, var, _ = garch(1000, ALPHA).dated()
    return returns, {"low": var / 2, "true": var, "high": 1.05 * var}


def test_agrees_with_statsmodels_and_arch(market):
    returns, models = market
    losses = pd.DataFrame({m: check_loss(returns, var, ALPHA) for m, var in models.items()})
    result = by_model(frame(returns, models), benchmark="true")
    assert result.index.tolist() == losses.mean().sort_values().index.tolist()
    assert result["rank"].tolist() == [1, 2, 3]
    ratios = losses.mean() / losses["true"].mean()
    assert result["loss_ratio"].to_dict() == pytest.approx(ratios.to_dict())
    for model in ("low", "high"):
        fit = sm.OLS(losses[model] - losses["true"], np.ones(1000)).fit(
            cov_type="HAC", cov_kwds={"maxlags": 6}
        )
        assert result.loc[model, "dm"] == pytest.approx(fit.tvalues.item())
        assert result.loc[model, "dm_p"] == pytest.approx(fit.pvalues.item())
    theirs = MCS(losses, size=0.1, seed=0)
    theirs.compute()
    assert result["mcs_p"].to_dict() == pytest.approx(theirs.pvalues["Pvalue"].to_dict())
    assert sorted(result.index[result["in_mcs"]]) == theirs.included
    assert not result.loc["low", "in_mcs"]


@pytest.mark.parametrize(("days", "seed", "horizon", "block"), [(90, 1, 1, 9), (400, 2, 10, 36)])
def test_the_confidence_set_is_archs(days, seed, horizon, block):
    losses = np.random.default_rng(seed).exponential(np.linspace(1, 1.25, 6), (days, 6))
    theirs = MCS(losses, size=0.1, block_size=block, seed=seed)
    theirs.compute()
    expected = theirs.pvalues["Pvalue"].sort_index()
    assert expected.nunique() > 2
    np.testing.assert_allclose(confidence_set_p(losses, seed, horizon), expected)


def test_equally_good_models_are_told_apart_at_the_stated_rate(garch):
    paths = garch(1000, ALPHA, paths=500)
    errors = np.random.default_rng(1).lognormal(0, 0.2, (2, 500, 1000))
    first, second = check_loss(paths.returns, paths.var * errors, ALPHA)
    rejected = sum(diebold_mariano(a, b)[1] <= 0.05 for a, b in zip(first, second, strict=True))
    assert stats.binomtest(rejected, 500, 0.05).pvalue > 1e-4


def test_the_fz0_loss_is_the_one_in_evaluate(market):
    returns, models = market
    result = by_model(frame(returns, models), loss="fz0")
    for model, var in models.items():
        expected = score(returns.to_numpy(), var.to_numpy(), ALPHA, 1.4 * var.to_numpy())["fz0"]
        assert result.loc[model, "mean_loss"] == pytest.approx(expected)
    assert result["loss_ratio"].isna().all()
    assert (result["benchmark"] == result.index[0]).all()


def test_series_and_levels_are_compared_apart(market):
    first, second = frame(*market), frame(*market, series="b").assign(alpha=0.1)
    together = compare(
        pd.concat([first, second]).astype({"model": "category", "series": "category"})
    )
    assert together.equals(pd.concat([compare(first), compare(second)], ignore_index=True))


@pytest.mark.parametrize("loss", ["check", "fz0"])
def test_a_market_repeated_in_other_units_adds_no_evidence(market, loss):
    returns, models = market
    copy = frame(returns * 100, {model: var * 100 for model, var in models.items()}, "b")
    pooled = by_model(pd.concat([frame(*market), copy]), pooled=True, loss=loss)
    columns = ["days", "loss_ratio", "rank", "dm", "mcs_p"]
    np.testing.assert_allclose(pooled[columns], by_model(frame(*market), loss=loss)[columns])
    assert set(pooled["series"]) == {"all"}


def test_pooling_weighs_markets_alike(market):
    returns, models = market
    swapped = {"low": 100 * models["true"], "true": 100 * models["low"]}
    first = frame(returns, {model: models[model] for model in swapped})
    later = frame(100 * returns, swapped, "b")
    later["date"] += pd.Timedelta(weeks=300)
    result = compare(pd.concat([first, later]), pooled=True)
    assert result["days"].tolist() == [2000, 2000]
    assert result["mean_loss"].tolist() == pytest.approx([1, 1])


def test_identical_models_share_a_place(market):
    returns, models = market
    with pytest.warns(UndefinedTestWarning, match="never varies"):
        result = by_model(frame(returns, models | {"twin": models["true"]}), benchmark="true")
    assert result.loc["twin", ["rank", "mcs_p"]].equals(result.loc["true", ["rank", "mcs_p"]])
    assert result["mcs_p"].drop("twin").equals(by_model(frame(*market))["mcs_p"])


def test_models_with_equal_mean_losses_are_both_kept():
    swings = np.tile([1.0, 2.0, 3.0, 2.0], 25)
    models = {"early": swings, "late": np.roll(swings, 2), "high": 2 * np.roll(swings, 1) + 9}
    result = by_model(frame(pd.Series(np.zeros(100)), models).assign(alpha=0.25))
    assert result["rank"].tolist() == [1, 1, 3]
    assert result["in_mcs"].tolist() == [True, True, False]


def test_models_meet_on_the_days_that_all_have(market):
    returns, models = market
    gapped = models | {"low": models["low"].mask(np.arange(1000) < 100)}
    with pytest.warns(DataWarning, match="100 of 1000 days are left out.*from low"):
        result = compare(frame(returns, gapped))
    assert result.equals(compare(frame(returns[100:], {m: v[100:] for m, v in models.items()})))


@pytest.mark.parametrize("pooled", [False, True])
def test_a_model_that_failed_is_left_out(market, pooled):
    returns, models = market
    failed = frame(returns, models | {"failed": returns * np.nan})
    with pytest.warns(UndefinedTestWarning, match="failed is left out"):
        result = by_model(failed, pooled=pooled)
    assert result.loc["failed", "days"] == 0
    assert result.loc["failed", ["mean_loss", "rank", "dm", "in_mcs"]].isna().all()
    assert result.drop("failed").equals(by_model(frame(*market), pooled=pooled))


def test_pooling_leaves_out_a_model_that_skips_a_market(market):
    returns, models = market
    both = pd.concat([frame(*market), frame(returns, {"true": models["true"]}, "b")])
    with pytest.warns(UndefinedTestWarning, match="low is left out"):
        assert compare(both, pooled=True)["days"].tolist() == [1000, 0, 0]


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(
    ("days", "first", "second", "reason"),
    [(10, 1, 2, "fewer than 30 days"), (50, 1, 2, "same amount"), (50, np.nan, np.nan, "left out")],
)
def test_undefined_comparisons_say_why(days, first, second, reason, pooled):
    forecasts = frame(pd.Series(np.zeros(days)), {"first": first, "second": second})
    with pytest.warns(UndefinedTestWarning, match=reason):
        result = compare(forecasts, pooled=pooled)
    assert result[["dm", "mcs_p", "in_mcs"]].isna().all(axis=None)


def test_one_model_is_its_own_confidence_set(market):
    returns, models = market
    result = compare(frame(returns, {"true": models["true"]}).drop(columns=["series", "hit", "es"]))
    assert result.loc[0, ["rank", "mcs_p", "in_mcs", "notes"]].tolist() == [1, 1, True, ""]


def test_a_short_position_must_be_named(market):
    short = frame(*market)
    short["return"] *= -1
    assert compare(short, position="short").equals(compare(frame(*market)))
    with pytest.raises(InputError, match="Pass the backtest's position"):
        compare(short)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda f: f[:0], {}, "got an empty one"),
        (lambda f: f.drop(columns="es"), {"loss": "fz0"}, "has no es"),
        (lambda f: pd.concat([f, f[:1]]), {}, "is repeated"),
        (lambda f: f.assign(alpha=0.95), {}, "use alpha=0.05"),
        (lambda f: f.assign(var=-f["var"], hit=np.nan), {}, "Model 'low'.*negative quantile"),
        (lambda f: f.assign(**{"return": f["return"] * f["var"]}), {}, "same returns"),
        (lambda f: f, {"benchmark": "ture"}, "Did you mean 'true'"),
        (lambda f: f, {"loss": "pinball"}, "Choose from: check, fz0"),
        (lambda f: f, {"size": 0.9}, "use size=0.1"),
    ],
)
def test_unusable_tables_name_the_fix(market, spoil, options, message):
    with pytest.raises(InputError, match=message):
        compare(spoil(frame(*market)), **options)
