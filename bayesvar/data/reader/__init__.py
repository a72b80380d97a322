"""The reader, in four stages: `formats`, `tables`, `values` and `markets` or `forecasts`."""
