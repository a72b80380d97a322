"""`har` as a forecaster: its recursions, its prior, its posterior and its horizons."""

from bayesvar.forecasters.har.forecaster import har

BUILDERS = {"har": har}
