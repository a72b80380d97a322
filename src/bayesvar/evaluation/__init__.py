"""Backtests of anybody's VaR and ES forecasts, in NumPy, SciPy and pandas."""

from bayesvar.evaluation.basel import traffic_light
from bayesvar.evaluation.comparison import compare
from bayesvar.evaluation.dynamic_quantile import dq_test
from bayesvar.evaluation.ranking import rank_models
from bayesvar.evaluation.scoring import evaluate, score

__all__ = ["compare", "dq_test", "evaluate", "rank_models", "score", "traffic_light"]
