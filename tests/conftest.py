import os
from pathlib import Path

import pytest

os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
# Two virtual devices, for the GPU plan to shard over. The CPU plan uses the first alone.
os.environ["JAX_NUM_CPU_DEVICES"] = "2"
# Most of the suite's time is compilation, so its processes share their compiled programs.
os.environ.setdefault("BAYESVAR_CACHE", str(Path(__file__).parents[1] / ".pytest_cache"))


@pytest.fixture(scope="session")
def returns():
    """1,000 days of the S&P 500, from 2001 to the end of 2004."""
    from bayesvar import example

    return example("sp500").loc["2001":].iloc[:1000]


@pytest.fixture(scope="session")
def market_data():
    """The folder of real markets and published results, which the project may not ship."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BAYESVAR_DATA", beside))
    if not folder.is_dir():
        pytest.skip("vendors' data are not shipped: set BAYESVAR_DATA to a folder that has them")
    return folder
