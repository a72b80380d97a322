"""Xiao, Guo and Lam: "Quantile Regression and Value at Risk", section 41.6."""
