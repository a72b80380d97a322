import os
from pathlib import Path

import pytest

os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"


@pytest.fixture(scope="session")
def market_data():
    """The folder of real markets and published results, which the project may not ship."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BAYESVAR_DATA", beside))
    if not folder.is_dir():
        pytest.skip("vendors' data are not shipped: set BAYESVAR_DATA to a folder that has them")
    return folder
