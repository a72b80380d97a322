"""No encoding, name or closed stream ends a command in a traceback."""

import io
import json
import sys

import pytest

import bayesvar as bv
from bayesvar.cli import main

QUICK = ["--model", "hs", "--alpha", "0.05"]
ESCAPE = "\x1b[2J"


def prices(path):
    levels = 100 + bv.example("sp500")[-400:].cumsum().round(2)
    levels.rename("close").to_csv(path, encoding="utf-8")
    return str(path)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize(
    "words",
    [
        ["risk", *QUICK, "--test-days", "0"],
        ["forecast", *QUICK],
        ["forecast", *QUICK, "--format", "csv"],
        ["fit", *QUICK],
        ["inspect"],
    ],
)
def test_a_narrow_encoding_escapes_what_it_lacks(tmp_path, monkeypatch, words, encoding):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding))
    assert main([*words, prices(tmp_path / "日経.csv")]) == 0
    written = sys.stdout.buffer.getvalue()
    assert rb"\u65e5\u7d4c" in written
    assert rb"\u2500" not in written  # rules are drawn with what the encoding has


@pytest.mark.skipif(sys.platform == "win32", reason="no file there has such a name")
def test_escapes_in_names_are_inert_on_standard_error(tmp_path, capsys):
    name = tmp_path / f"a{ESCAPE}"
    name.with_suffix(".txt").write_text("return,var\n1%,2\n-1%,2\n")
    main(["evaluate", f"{name}.txt", "--alpha", "0.05"])
    main(["forecast", f"{name}.absent"])
    main(["forecast", f"--{ESCAPE}"])
    prices(name.with_suffix(".csv"))
    main(["backtest", f"{name}.csv", *QUICK, "--test-days", "5", "--out", str(name)])
    shown = capsys.readouterr()
    assert all(word in shown.err for word in ("error:", "warning:", "Wrote"))
    assert "\x1b" not in shown.err + shown.out


def test_closed_standard_output_gets_one_message(monkeypatch, capsys):
    with monkeypatch.context() as closed:
        closed.setattr(sys, "stdout", None)
        assert main(["models"]) == 1
    assert capsys.readouterr().err.startswith("error: Standard output is closed.")


def test_closed_standard_error_leaves_the_output_clean(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as closed:
        closed.setattr(sys, "stderr", None)
        assert main(["forecast", prices(tmp_path / "a.csv"), *QUICK, "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["series"] == "a"


@pytest.mark.parametrize(
    "words",
    [
        ["forecast"],
        ["inspect"],
        ["evaluate"],
        ["forecast", "example:sp500", "--exog"],
        ["forecast", "example:sp500", "--model", "har", "--prior"],
        ["risk", "example:sp500", "--positions"],
        ["risk", "example:sp500", *QUICK, "--state"],
        ["study", "--model", "hs", "--replications", "2", "--out"],
    ],
)
def test_a_path_of_300_characters_gets_one_message(tmp_path, capsys, words):
    assert main([*words, str(tmp_path / ("x" * 300))]) == 2
    assert capsys.readouterr().err.count("error:") == 1


def test_blank_profits_in_a_file_are_exceptions(tmp_path, capsys):
    y = bv.example("sp500")[-301:].round(2)
    table = y.to_frame("pnl").assign(var=5.0)
    table.iloc[[100, 110, 120, 130, 140, 150, 300], 0] = None  # the last is tomorrow
    table.to_csv(tmp_path / "desk.csv")
    assert main(["evaluate", str(tmp_path / "desk.csv"), "--alpha=0.01", "--format=json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert [row[k] for k in ("hits", "missing", "zone_hits", "zone")] == [0, 6, 6, "yellow"]
