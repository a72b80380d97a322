"""An unexplained split flags every route to a forecast, until it is settled."""

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesvar.DataWarning")

DAYS = pd.bdate_range("2022-01-03", periods=600, name="Date")
PRICES = pd.DataFrame(
    100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (600, 2)).cumsum(axis=0)),
    DAYS,
    ["AA", "BB"],
)
PRICES.iloc[-2:, 1] /= 2


@pytest.mark.parametrize(
    "command",
    [
        "forecast --column BB",
        "forecast --column BB --state state.nc",
        "forecast --all-series --weights 0.5,0.5",
        "risk --weights 0.5,0.5 --test-days 0",
    ],
)
def test_the_status_is_one_until_the_jump_is_settled(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    name, *flags = command.split()
    arguments = [name, "prices.csv", "--model", "hs", *flags]
    assert main(arguments) == 1
    output = capsys.readouterr()
    assert "suspect" in output.out
    assert f"--splits {DAYS[-2]:%Y-%m-%d}=2" in output.out + output.err
    for ratio in (1, 2):
        assert main([*arguments, "--splits", f"{DAYS[-2]:%Y-%m-%d}={ratio}"]) == 0


def test_the_flag_comes_with_an_update_and_stays():
    returns = bv.read_returns(PRICES, "BB")
    fit = bv.fit(returns[:-2], "hs")
    assert fit.forecast().attrs["status"] == "ok"
    fit = fit.update(returns[-2:-1])
    assert fit.forecast().attrs["status"] == "suspect"
    assert fit.update(0.5).forecast().attrs["status"] == "suspect"
