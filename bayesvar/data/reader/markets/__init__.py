"""Stage 4: from values to each market's returns."""
