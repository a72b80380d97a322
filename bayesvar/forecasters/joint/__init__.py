"""Forecasts of several series at once: `mvmq` and CoVaR."""
