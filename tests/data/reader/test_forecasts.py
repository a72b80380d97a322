"""Files of somebody's VaR forecasts."""

import numpy as np
import pandas as pd
import pytest

from bayesvar.data import read_forecasts
from bayesvar.errors import DataWarning, InputError


@pytest.mark.parametrize(
    "text",
    [
        "date,return,var,es\n2024-01-15,-1.5,2.25,3\n2024-01-16,0.5,,\n2024-01-17,,2,3\n",
        "Risk report\nDatum;P&L;VaR 99%;ES 97,5%\n16.01.2024;0,5;#N/A;\n15.01.2024;(1,5);2,25;3\n",
        "Day,Returns,Value at Risk,CVaR\n2024-01-15,-1.5,2.25,3\n2024-01-16,0.5,,\n",
    ],
)
def test_forms(write, text):
    frame = read_forecasts(write(text))
    assert list(frame) == ["return", "var", "es"]
    assert list(frame.index) == list(pd.to_datetime(["2024-01-15", "2024-01-16"]))
    np.testing.assert_array_equal(frame, [[-1.5, 2.25, 3], [0.5, np.nan, np.nan]])


def test_dates_repeat_across_the_groups_of_our_own_output(write):
    lines = [
        f"2024-01-{day},GE,{model},{alpha},-1.0,{day / 10},1,3,,0,ok"
        for day in (15, 16)
        for model in ("sav", "as")
        for alpha in (0.01, 0.05)
    ]
    head = "date,series,model,alpha,return,var,var_low,var_high,es,hit,status"
    frame = read_forecasts(write("\n".join([head, *lines])))
    assert list(frame) == ["series", "model", "alpha", "return", "var", "es", "status"]
    paths = frame.groupby(["model", "alpha"])["var"].agg(list)
    assert paths.to_dict() == {(m, a): [1.5, 1.6] for m in ("sav", "as") for a in (0.01, 0.05)}
    with pytest.raises(InputError, match="2024-01-15 appears twice"):
        read_forecasts(write("\n".join([head, *lines, lines[0].replace("1.5", "9")])))


def test_several_levels_need_a_choice(write):
    path = write("date,ret,var_95,var_99\n2024-01-15,-1,1.5,2.5\n2024-01-16,1,1.6,2.6\n")
    with pytest.raises(InputError, match=r"--var-column.* 'var_95', 'var_99'"):
        read_forecasts(path)
    assert list(read_forecasts(path, var_column="var_99")["var"]) == [2.5, 2.6]


def test_faults(write):
    with pytest.raises(InputError, match="no column for 'return'"):
        read_forecasts(write("date,close,var\n2024-01-15,10,1\n2024-01-16,11,1\n"))
    with pytest.warns(DataWarning, match="same unit"):
        read_forecasts(write("date,return,var\n2024-01-15,1.5%,0.02\n2024-01-16,-1%,0.02\n"))
