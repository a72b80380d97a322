"""Real downloads give the results that were worked out for them."""

import pandas as pd
import pytest

from bayesvar.data import read_returns


@pytest.mark.filterwarnings("ignore::bayesvar.errors.DataWarning")
def test_every_export_gives_its_expected_returns(market_data):
    expected = pd.read_csv(market_data / "exports_expected.csv", keep_default_na=False)
    assert len(expected) >= 21
    for row in expected.itertuples():
        options = dict(pair.split("=") for pair in row.options.split())
        returns = read_returns(market_data / "exports" / row.file, **options)
        span = [f"{day:%Y-%m-%d}" for day in returns.index[[0, -1]]]
        assert (len(returns), *span) == (row.returns, row.first, row.last), row.file
        assert returns.iloc[-1] == pytest.approx(row.last_return, abs=1e-6), row.file
        assert returns.abs().sum() == pytest.approx(row.sum_abs_returns, abs=1e-4), row.file
        assert f"{row.holds}s " in returns.attrs["note"].partition("; ")[2], row.file
