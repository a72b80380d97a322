"""Simulated processes, and Monte Carlo studies of them."""
