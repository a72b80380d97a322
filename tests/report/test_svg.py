import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from bayesvar.data.units import Units
from bayesvar.report.drawing.chart import BLUE, RED
from bayesvar.report.drawing.charts import traffic_light_chart, var_chart
from bayesvar.report.drawing.svg import svg
from bayesvar.report.drawing.ticks import date_ticks, number_ticks
from tests.report.synthetic import fail, forecasts


def elements(chart, tag):
    return ElementTree.fromstring(svg(chart)).iter(f"{{http://www.w3.org/2000/svg}}{tag}")


@pytest.mark.parametrize("days", [40, 20_000])
def test_read_off_its_axis_the_line_reaches_the_extremes_of_var(days):
    table = fail(forecasts({"true": 1}, days), [20])
    table.loc[30, "var"] = 9  # one day, which thinning must keep
    chart = var_chart(table, "long", 0.9, Units())
    labels = [e for e in elements(chart, "text") if e.get("text-anchor") == "end"]
    values = [float(e.text.replace("−", "-")) for e in labels]
    slope, intercept = np.polyfit([float(e.get("y")) - 13 for e in labels], values, 1)
    *lines, _legend = (e.get("d") for e in elements(chart, "path") if e.get("stroke") == BLUE)
    heights = [np.cumsum([int(n) for n in re.findall(r"-?\d+", d)][1::2]) for d in lines[:2]]
    var = -(slope * np.concatenate(heights) + intercept)
    assert [var.min(), var.max()] == pytest.approx([table["var"].min(), 9], abs=0.05)


def test_each_hit_has_a_cross_and_names_stay_text():
    table = forecasts({"<b>&\x07": 1}, 300)
    paths = elements(var_chart(table, "long", 0.9, Units()), "path")
    crosses = next(e.get("d") for e in paths if e.get("stroke") == RED)
    assert crosses.count("M") == table["hit"].sum()
    assert "<b>& " in [e.text for e in elements(traffic_light_chart(table), "text")]


def test_ticks_are_round_and_inside_the_axis():
    assert [text for _, text in number_ticks(-25_000, 31_000)][:2] == ["−20,000", "−10,000"]
    assert [text for _, text in number_ticks(0.05, 0.33)][:3] == ["0.05", "0.1", "0.15"]

    def day(text):
        return (pd.Timestamp(text) - pd.Timestamp(0)).days

    assert date_ticks(day("1927-12-30"), day("2025-05-02"))[0] == (day("1940"), "1940")
    assert date_ticks(day("2018-01-02"), day("2018-12-31"))[0] == (day("2018-03"), "Mar 2018")
