"""The page in headless Chromium, in a frame as narrow as a phone."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
PROBE = """
function probe(frame) {
  const page = frame.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
  const table = page.querySelector("details table");
  const sorted = (name) => {
    const heading = [...table.tHead.rows[0].cells].find((cell) => cell.textContent === name);
    heading.firstChild.click();
    return [...table.tBodies[0].rows].map((row) => row.cells[heading.cellIndex].textContent);
  };
  const unfolded = (event) => {
    frame.contentWindow.dispatchEvent(new Event(event));
    return all("details[open]").length;
  };
  const seen = {
    title: page.title,
    heading: page.querySelector("h1").textContent,
    alert: page.querySelector("#verdict [role=alert]").textContent,
    injected: all("b, i").length + all("script").length - 1,
    images: all("img").map((image) => image.naturalWidth > 0),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    unfolded: ["beforeprint", "afterprint"].map(unfolded),
  };
  for (const name of ["Hits", "DM\xa0p", "Model"]) seen[name] = [sorted(name), sorted(name)];
  document.body.innerHTML = "<pre></pre>";
  document.body.firstChild.textContent = JSON.stringify(seen);
}
"""


@pytest.fixture(scope="module")
def seen(awkward_page, tmp_path_factory):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("no chromium is on PATH: install it to test the page in a browser")
    folder = tmp_path_factory.mktemp("browser")
    page = html.escape(awkward_page.read_text(encoding="utf-8"))
    frame = f'<iframe width="360" onload="probe(this)" srcdoc="{page}"></iframe>'
    host = folder / "host.html"
    host.write_text(f'<meta charset="utf-8"><script>{PROBE}</script>{frame}', encoding="utf-8")
    command = [browser, *FLAGS, f"--user-data-dir={folder / 'user'}", "--dump-dom", host.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120)
    return json.loads(html.unescape(re.search(r"<pre>({.*})</pre>", done.stdout)[1]))


def test_names_stay_text(seen):
    assert seen["title"] == seen["heading"] == "Value-at-Risk backtest: <b>&x and =1+1"
    assert "Left out: </p><script>" in seen["alert"]
    assert seen["injected"] == 0


def test_columns_sort_as_numbers_or_text_with_missing_figures_last(seen):
    up, down = seen["Hits"]
    assert up == sorted(up, key=int) == down[::-1] != sorted(up)
    assert seen["Model"] == [["<i>low</i>", "high", "true"], ["true", "high", "<i>low</i>"]]
    assert [order[-1] for order in seen["DM\xa0p"]] == ["–", "–"]


def test_the_page_fits_a_phone_and_its_images_load(seen):
    assert seen["overflow"] == 0
    assert seen["images"] == [True] * 8


def test_each_markets_table_unfolds_for_printing(seen):
    assert seen["unfolded"] == [2, 0]
