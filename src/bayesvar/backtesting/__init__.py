"""`backtest` and its result."""
