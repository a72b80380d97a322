"""Stage 2: from cells to a table."""
