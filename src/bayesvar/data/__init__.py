"""Files and frames in, clean returns out."""

from bayesvar.data.reader.forecasts.read import read_forecasts
from bayesvar.data.reader.returns import read_markets, read_returns

__all__ = ["read_forecasts", "read_markets", "read_returns"]
