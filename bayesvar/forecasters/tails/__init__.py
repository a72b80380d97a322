"""Tail distributions, shared by the CAViaR, volatility and empirical forecasters."""
