"""Adaptive importance sampling, for posteriors that are smooth and have one mode."""
