"""Files and frames in, clean returns out."""

from bayesvar.data.forecasts import read_forecasts
from bayesvar.data.returns import read_markets, read_returns

__all__ = ["read_forecasts", "read_markets", "read_returns"]
