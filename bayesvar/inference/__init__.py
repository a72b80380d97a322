"""From a model and data to coefficients and their uncertainty."""
