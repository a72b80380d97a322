"""The classical estimator, which minimises the check (pinball) loss."""
