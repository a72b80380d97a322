"""Sequential Monte Carlo, the default sampler."""
