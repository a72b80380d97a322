"""`har` as a forecaster: the CAViaR methods, run on returns divided by the prior's VaR."""

from bayesvar.forecasters.har.forecaster import har

BUILDERS = {"har": har}
