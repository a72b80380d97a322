import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def markets():
    """Percent log returns of three series that share a factor, over 900 weekdays."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((900, 1)) * [1, 1.5, 0.8] + 0.5 * rng.standard_normal((900, 3))
    frame = pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=900), ["a", "b", "c"])
    return dict(frame.items())
