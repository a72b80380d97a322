"""`fit`, `fix` and the `Fit` that they return: pandas outside, arrays inside."""
