"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesvar.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    ROOT / "experiments/papers/README.md",
]
# The other pages' examples are run beside the tests of their subjects.
QUICK = ["tutorial", "book", "spillovers", "choosing", "migrating", "python", "input-files"]
QUICK += ["har", "positions"]
SLOW = ["caviar-models", "custom-models", "inference", "shortfall-and-horizons"]
SLOW += ["empirical-models", "volatility-models", "functions"]
RUN_HERE = [
    pytest.param(ROOT / "README.md", id="README"),
    *(pytest.param(ROOT / "docs" / f"{name}.md", id=name) for name in QUICK),
    *(pytest.param(ROOT / "docs" / f"{name}.md", id=name, marks=pytest.mark.slow) for name in SLOW),
]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("page", RUN_HERE)
def test_python_examples_run_without_warnings(page, returns, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.stem == "input-files":
        prices = 100 * np.exp(returns.cumsum() / 100)
        prices.rename("Close").to_csv("SPX.csv")
        pd.DataFrame({"spx": prices, "twice": prices**2}).to_excel("portfolio.xlsx")
        pd.DataFrame({"return": returns, "var": 3.0}).to_csv("risk.csv")
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert capsys.readouterr().out
    if page.stem == "custom-models":
        var = [fit.forecast()["var"] for fit in names["fits"].values()]
        assert var[1:3] == pytest.approx([var[0]] * 2, rel=0.02)
        assert var[3] == pytest.approx(var[0], rel=0.2)
        assert float(names["mcmc"].get_samples()["var"].mean()) == pytest.approx(var[0], rel=0.1)


@pytest.mark.parametrize("line", blocks(ROOT / "docs" / "command-line.md", "sh")[0].splitlines())
def test_command_line_examples_run(line, capsys):
    assert main(shlex.split(line)[1:]) == 0
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    text = re.sub(
        r"^(\[\w+\]): (.*)", r"\1(\2)", page.read_text(encoding="utf-8"), flags=re.MULTILINE
    )
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
