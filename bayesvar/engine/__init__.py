"""Runs any model over time, for a batch of coefficients."""
