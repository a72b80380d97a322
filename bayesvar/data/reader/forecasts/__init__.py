"""Stage 4 for a file of forecasts: from values to returns, VaR and ES."""
