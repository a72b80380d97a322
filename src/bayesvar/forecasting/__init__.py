"""Fits and backtests as users see them: pandas outside, arrays inside."""
