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


def forecasts(**columns):
    return pd.DataFrame(columns, pd.bdate_range("2024-01-15", periods=3, name="date"))


@pytest.mark.parametrize(
    ("name", "alpha"),
    [
        *(("VaR_99", 0.01), ("99% VaR", 0.01), ("var_0.01", 0.01), ("VaR.0.99", 0.01)),
        *(("alpha(1%)", 0.01), ("q01", 0.01), ("VaR 10d 99", 0.01), ("HS250_VaR99pct", 0.01)),
        *(("VaR975", 0.025), ("VaR_97_5", 0.025), ("VaR 2,5 %", 0.025), ("var_025", 0.025)),
        *(("VaR_999", 0.001), ("Value at Risk (90%)", 0.1), ("VaR_1", 0.01), ("VaR99_1d", 0.01)),
    ],
)
def test_the_column_whose_name_states_the_level_is_chosen(name, alpha):
    other = "alpha(5%)" if name[0] in "aq" else "VaR_95"
    table = forecasts(ret=[-1, 1, 0], **{other: 1.5, name: 2.5, f"{name} breach": 0})
    assert list(read_forecasts(table, alpha=alpha)["var"]) == [2.5] * 3
    assert list(read_forecasts(table, alpha=0.05)["var"]) == [1.5] * 3


def test_a_name_that_states_another_level_is_objected_to():
    table = forecasts(ret=[-1, 1, 0], VaR_95=1.5)
    with pytest.raises(InputError, match=r"'VaR_95' states the 95% level.*--alpha 0\.05"):
        read_forecasts(table, alpha=0.01)
    with pytest.warns(DataWarning, match="seems to state the 95% level"):
        assert len(read_forecasts(table, var_column="VaR_95", alpha=0.01)) == 3
    for name in ("VaR_10d", "VaR 250", "EWMA 0.94 VaR", "VaR t+1"):
        assert len(read_forecasts(table.rename(columns={"VaR_95": name}), alpha=0.05)) == 3


def test_es_is_taken_at_the_level_of_the_var():
    table = forecasts(ret=[-1, 1, 0], VaR99=2.0, ES975=2.1)
    with pytest.warns(DataWarning, match="'ES975' is left out"):
        assert "es" not in read_forecasts(table, alpha=0.01)
    assert list(read_forecasts(table.assign(CVaR_99=2.6), alpha=0.01)["es"]) == [2.6] * 3


def test_a_column_of_confidence_levels():
    table = forecasts(ret=[-1, 1, 0], var=2.0, confidence="99%")
    assert list(read_forecasts(table)["alpha"]) == [0.01] * 3


@pytest.mark.parametrize(
    "name", ["Loss", "realized_loss", "Daily losses (USD)", "Loss (-return)", "neg_ret"]
)
def test_losses_become_returns(name):
    table = forecasts(**{name: [3, -1, 0.5], "VaR": 2.0})
    frame = read_forecasts(table)
    assert list(frame["return"]) == [-3, 1, -0.5]
    assert "read as losses" in frame.attrs["note"]
    assert list(read_forecasts(table, outcomes="returns")["return"]) == [3, -1, 0.5]
    assert list(read_forecasts(table.assign(position="short"))["return"]) == [3, -1, 0.5]


@pytest.mark.parametrize("name", ["Profit/Loss", "P/L", "Gain or Loss", "Profit & Loss", "PnL"])
def test_profits_keep_their_sign(name):
    table = forecasts(**{name: [3, -1, 0.5], "VaR": 2.0, "check loss": 0.1})
    assert list(read_forecasts(table)["return"]) == [3, -1, 0.5]


def test_named_columns_keep_their_signs_unless_asked():
    table = forecasts(Loss=[3, -1, 0.5], VaR=-2.0)
    with pytest.warns(DataWarning, match="given as written"):
        np.testing.assert_array_equal(read_forecasts(table, "Loss"), table)


def test_negative_quantiles_change_sign_model_by_model():
    first = forecasts(ret=[-1, 1, 0], var=[-2, -2, 0.1], es=-3.0, model="a")
    table = pd.concat([first, first.assign(var=2.0, model="b")])
    frame = read_forecasts(table, var_sign="auto")
    assert list(frame["var"]) == [2, 2, -0.1, 2, 2, 2]
    assert list(frame["es"]) == [3] * 6
    gain = forecasts(ret=[5, 6, 7], var=-4.0)  # a true VaR can be negative
    assert list(read_forecasts(gain, var_sign="auto")["var"]) == [-4] * 3
    assert list(read_forecasts(gain, var_sign="negative")["var"]) == [4] * 3
