"""Every option that an error suggests works when it is typed as shown."""

import ast
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from bayesvar.cli import main

DAYS = pd.bdate_range("2023-01-02", periods=300, name="date")
NOISE = pd.Series(np.random.default_rng(0).normal(0, 1, len(DAYS)), DAYS).round(3)
WALK = (100 + NOISE.cumsum() / 2).round(2)
FUNDS = [
    'Tom\'s "Growth" Fund, a very long name - Direct Plan',
    "[A] Tom's Growth Fund $1 - Regular",
]
FORECASTS = pd.DataFrame({"return": NOISE, "var": 2.3})
WITH_EXOG = ("--model", "as(regressors=1)", "--method", "pinball", "--alpha", "0.1")
QUICK = ("--model", "hs-100")


def table(**columns):
    return pd.DataFrame(columns).to_csv()


def long(name, markets, **more):
    parts = [
        pd.DataFrame({name: each, **{k: v[n] for k, v in more.items()}, "nav": WALK + n})
        for n, each in enumerate(markets)
    ]
    return pd.concat(parts).to_csv()


def dated(cells):
    return WALK[: len(cells)].set_axis(pd.Index(cells, name="date")).rename("close").to_csv()


CASES = {
    "long names": (long("scheme", FUNDS, scheme_code=[7001, 7002]), "inspect"),
    "numeric codes": (long("secid", [600001, 600002]), "inspect"),
    "unknown market": (long("ticker", ["GE", "IBM"]), "inspect", "--series", "F"),
    "wide": (table(**dict.fromkeys(FUNDS, WALK)), "inspect"),
    "unknown column": (table(close=WALK, note="x"), "inspect", "--column", "last"),
    "field of several": (table(**{"GE.Close": WALK, "F.Close": WALK}), "inspect", "--series", "X"),
    "yield": (table(**{"5 Yr": WALK / 25}), "inspect"),
    "yield in money": (table(ytm=WALK / 25), "forecast", *QUICK, "--notional", "1e6"),
    "negative yield": (table(**{"5 Yr": WALK - WALK.median()}), "inspect"),
    "negative price": (table(close=WALK.mask(DAYS[9] == DAYS, -3)), "inspect"),
    "changes": (table(change=NOISE), "inspect"),
    "gross returns": (table(acme=1 + NOISE / 100), "inspect"),
    "day or month": (dated(DAYS[:8].strftime("%d/%m/%Y")), "inspect"),
    "short compact dates": (dated(DAYS.strftime("%y%m%d")), "inspect"),
    "swapped": (
        dated([f"{d:%Y-%d-%m}" if d.day < 13 else f"{d:%d/%m/%Y}" for d in DAYS]),
        "inspect",
    ),
    "stripped zone": (dated(DAYS.tz_localize("Asia/Seoul").tz_convert(None)), "inspect"),
    "utc": (dated(DAYS.tz_localize("Pacific/Auckland").tz_convert("UTC")), "inspect"),
    "twice": (table(close=WALK) + "2023-01-03,99\n", "inspect"),
    "decimal": ("date;return\n2024-01-15;1.234\n2024-01-16;-2.345\n", "inspect"),
    "two tables": (table(close=WALK) + "\n" + table(close=WALK + 1), "inspect"),
    "two dates": (table(start=DAYS, end=DAYS.shift(1), close=WALK.to_numpy()), "inspect"),
    "units": (table(ret=NOISE / 100), "forecast", *QUICK, "--notional", "1e6"),
    "no alpha": (table(ret=NOISE, VaR=2.3), "evaluate"),
    "two levels": (table(ret=NOISE, VaR_95=1.6, VaR_99=2.3), "evaluate"),
    "other level": (table(ret=NOISE, **{"VaR (95%)": 1.6}), "evaluate", "--alpha", "0.01"),
    "two models": (
        table(ret=NOISE, **{"HS VaR": 2, "GARCH VaR": 2}),
        "evaluate",
        "--alpha",
        "0.01",
    ),
    "no returns": (table(book=NOISE, VaR=2.3), "evaluate", "--alpha", "0.01"),
    "no var": (table(ret=NOISE, limit=2.3), "evaluate", "--alpha", "0.01"),
    "which sign": (table(Loss=NOISE, VaR=-2.3), "evaluate", "--alpha", "0.01"),
    "exog column": (table(GE=WALK, IBM=WALK + 1), "exog"),
    "exog market": (long("ticker", ["GE", "IBM"]), "exog"),
    "exog yield": (table(DGS10=WALK / 25), "exog"),
}


def suggestions(message):
    """Each flag with a value that the message offers, as a shell would split it."""
    found = re.findall(
        r"[( ](--[a-z-]+ (?:'[^']*'|\w[\w./]*\w|[\w.,]))(?=\)|\.$| for | if )", message.strip()
    )
    for flag, values in re.findall(r"(--[a-z-]+)\)? one of: (.*)\.$", message.strip()):
        found += [shlex.join([flag, str(value)]) for value in ast.literal_eval(f"[{values}]")]
    return [shlex.split(each) for each in found]


def replacing(arguments, flag, value):
    if flag not in arguments:
        return [*arguments, flag, value]
    at = arguments.index(flag)
    return [*arguments[: at + 1], value, *arguments[at + 2 :]]


@pytest.mark.parametrize("case", CASES)
def test_suggestions_work(case, tmp_path, capsys):
    content, command, *flags = CASES[case]
    (path := tmp_path / "data.csv").write_text(content)
    arguments = [command, str(path), *flags]
    if command == "exog":
        (own := tmp_path / "own.csv").write_text(table(close=WALK))
        arguments = ["forecast", str(own), *WITH_EXOG, "--exog", str(path)]
    assert main(arguments) == 2
    offered = suggestions(message := capsys.readouterr().err.splitlines()[-1])
    assert offered, message
    for flag, value in offered:
        assert main(replacing(arguments, flag, value)) == 0, (message, capsys.readouterr().err)


@pytest.fixture
def run(tmp_path, capsys):
    def call(command, content, *flags):
        (path := tmp_path / "data.csv").write_text(content)
        status = main([command, str(path), *flags, "--format", "json"])
        out, err = capsys.readouterr()
        return (json.loads(out)[0] if status == 0 else None), err

    return call


def test_a_code_finds_the_market_that_a_name_identifies(run):
    record, _ = run("inspect", long("scheme", FUNDS, scheme_code=[7001, 7002]), "--series", "7002")
    assert (record["series"], record["returns"]) == (FUNDS[1], 299)


@pytest.mark.parametrize("row", ["{},-5", "{},0", "{},closed", "{},1,234.5", "20X3-02-01,99"])
def test_a_bad_row_stops_only_the_runs_that_need_it(run, row):
    lines = table(close=WALK).splitlines()
    lines[21] = row.format(f"{DAYS[20]:%Y-%m-%d}")
    content, returns = "\n".join(lines), 100 * np.log(WALK).diff()
    for flag, day, wanted in (("--start", 30, returns[30:]), ("--end", 10, returns[1:11])):
        record, _ = run("inspect", content, flag, f"{DAYS[day]:%Y-%m-%d}")
        assert (record["returns"], record["mean"]) == (len(wanted), pytest.approx(wanted.mean()))
    record, err = run("inspect", content, "--start", f"{DAYS[10]:%Y-%m-%d}")
    assert record is None
    assert "Line 22" in err


def test_every_convention_of_signs_gives_the_same_scores(run):
    def scores(*flags, **columns):
        record, err = run("evaluate", table(**columns), "--alpha", "0.05", *flags)
        return [record[name] for name in ("hits", "loss", "fz0")], err

    plain, _ = scores(ret=NOISE, var=1.6, es=2.1)
    assert plain[0] == (NOISE < -1.6).sum()
    losses, note = scores(Loss=-NOISE, VaR=1.6, ES=2.1)
    assert losses == plain
    assert "read as losses" in note
    quantiles, note = scores(PnL=NOISE, VaR=-1.6, ES=-2.1)
    assert quantiles == plain
    assert "VaR read as negative quantiles" in note
    assert scores("--position", "short", Loss=-NOISE, VaR=1.6, ES=2.1)[0] == plain
    assert scores("--outcomes", "returns", Loss=NOISE, VaR=1.6, ES=2.1)[0] == plain
    assert scores("--outcomes", "losses", actual=-NOISE, VaR=1.6, ES=2.1)[0] == plain


def test_a_bad_forecast_outside_the_range_is_passed_over(run):
    content = (
        FORECASTS.astype(object).mask((DAYS[3] == DAYS)[:, None] & [False, True], "#REF!").to_csv()
    )
    record, _ = run("evaluate", content, "--alpha", "0.01", "--start", f"{DAYS[10]:%Y-%m-%d}")
    assert record["days"] == 290


def test_a_calendar_dates_the_forecast(run):
    pytest.importorskip("exchange_calendars")
    flags = (*QUICK, "--end", "2023-12-29", "--calendar", "XNYS")
    assert run("forecast", table(close=WALK), *flags)[0]["date"] == "2024-01-02"
