"""Backtests of anybody's VaR and ES forecasts, in NumPy, SciPy and pandas."""

from bayesvar.evaluation.basel import traffic_light
from bayesvar.evaluation.dynamic_quantile import dq_test
from bayesvar.evaluation.scoring import evaluate, score

__all__ = ["dq_test", "evaluate", "score", "traffic_light"]
