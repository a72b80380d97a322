"""The reading flags, the loading of DATA, and `inspect`."""

import io
import json
import subprocess
import sys

import cyclopts
import numpy as np
import pytest

from bayesvar.cli import main
from bayesvar.cli.inspect import inspect
from bayesvar.cli.reading_flags import ForecastReading, Reading
from bayesvar.cli.sources import load_exog, load_forecasts, load_markets
from bayesvar.errors import DataWarning, InputError

WIDE = "Date,GE,IBM [usd]\n15/01/2024,10,50\n16/01/2024,11,\n17/01/2024,12,55\n18/01/2024,11,54\n"


@pytest.fixture
def wide(tmp_path):
    (path := tmp_path / "wide.csv").write_text(WIDE)
    return str(path)


@pytest.fixture
def run(capsys):
    app = cyclopts.App(result_action="return_value")
    app.command(inspect)

    def call(*arguments):
        app(["inspect", *arguments], exit_on_error=False)
        return capsys.readouterr().out

    return call


def test_table_tells_the_story_and_leaves_brackets_alone(run, wide):
    shown = " ".join(run(wide, "--column", "3").split())
    for part in ("prices (by the look of them) in column 'IBM [usd]'", "day first", "returns 2"):
        assert part in shown
    assert "dropped 1 row with a missing value" in shown


def test_json_has_a_record_for_each_market(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(WIDE))
    first, second = json.loads(run("-", "--all-series", "--format", "json"))
    assert (first["series"], first["returns"], first["min_date"]) == ("GE", 3, "2024-01-18")
    assert first["mean"] == pytest.approx(100 * np.log(11 / 10) / 3)
    assert (second["series"], second["skewness"]) == ("IBM [usd]", None)


def test_a_mistyped_flag_is_not_taken_for_a_file(run, wide):
    with pytest.raises(cyclopts.ValidationError, match="--colum is not an option"):
        run(wide, "--colum", "GE")


def test_every_market_is_taken_only_on_request(wide, capsys):
    with pytest.raises(InputError, match="--column"):
        load_markets([wide], Reading())
    assert list(load_markets([wide], Reading(column=["3", "GE"]))) == ["IBM [usd]", "GE"]
    assert list(load_markets([wide, wide], Reading(series=["GE"]))) == ["GE", "GE_2"]
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "GE_2: 3 returns, 2024-01-16 to 2024-01-18" in printed.err


def test_the_first_return_in_range_uses_the_close_before_it(wide):
    reading = Reading(column=["GE"], start="2024-01-17", end="2024-01-17")
    assert list(load_markets([wide], reading)["GE"]) == pytest.approx([100 * np.log(12 / 11)])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"start": "17/01/2024"}, "such as 2024-01-31"),
        ({"start": "2024-02-01", "end": "2024-01-01"}, "is after"),
        ({"start": "2025-01-01"}, "runs from 2024-01-16 to 2024-01-18"),
    ],
)
def test_bad_ranges(wide, flags, message):
    with pytest.raises(InputError, match=message):
        load_markets([wide], Reading(column=["GE"], **flags))


def test_warnings_are_about_the_days_in_range(tmp_path):
    (path := tmp_path / "split.csv").write_text(WIDE.replace(",10,", ",40,"))
    with pytest.warns(DataWarning, match="split"):
        load_markets([str(path)], Reading(column=["GE"]))
    assert len(load_markets([str(path)], Reading(column=["GE"], start="2024-01-17"))["GE"]) == 2


def test_exog_ignores_the_choices_for_the_main_file(tmp_path):
    main = Reading(column=["GE"], sheet="One", start="2030-01-01", decimal=",", date_order="dmy")
    (path := tmp_path / "vix.csv").write_text("date,close\n2024-01-15,10.5\n2024-01-16,11.5\n")
    assert list(load_exog(str(path), None, "auto", main)) == pytest.approx([100 * np.log(23 / 21)])
    path.write_text("date,close\n01/02/2024,10\n02/02/2024,11\n05/02/2024,12\n")
    assert list(load_exog(str(path), "close", "returns", main).index.day) == [1, 2, 5]


def test_forecasts_are_cut_to_the_range(tmp_path):
    (path := tmp_path / "risk.csv").write_text("date,pnl,limit\n2024-01-15,-1,2\n2024-01-16,1,3\n")
    frame = load_forecasts(str(path), ForecastReading(var_column="limit", start="2024-01-16"))
    assert frame.to_dict("list") == {"return": [1], "var": [3]}


def test_help_needs_neither_pandas_nor_jax():
    code = "import sys, bayesvar.cli.inspect; print({'pandas', 'jax'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_file_of_positions_is_shown_as_one(tmp_path, capsys):
    book, prices = tmp_path / "book.csv", tmp_path / "prices.csv"
    book.write_text("Symbol,Shares\nGE,10\nibm,-2\nCash,5\n")
    prices.write_text("Date,GE,IBM\n2024-01-15,100,50\n2024-01-16,102,49\n")
    assert main(["inspect", str(book)]) == 0
    assert "counts in 'Shares', to be valued at the last closes" in capsys.readouterr().out
    assert main(["inspect", str(prices), str(book)]) == 0
    assert "2 positions: long 1,020, short 98, net 922, cash 5." in capsys.readouterr().out
    flags = ["--positions", str(book), "--amount-column", "Shares", "--format", "csv"]
    assert main(["inspect", str(prices), *flags]) == 0
    assert "ibm,IBM,-2" in capsys.readouterr().out
