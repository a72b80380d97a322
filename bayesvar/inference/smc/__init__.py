"""Sequential Monte Carlo, the default sampler.

`sampler` chooses between two algorithms, `importance` and `tempered`, and passes a problem from
one to the other as an `SMCState`. The other modules are what both use.
"""
