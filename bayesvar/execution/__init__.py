"""Running the tasks of a backtest or a study, here or on workers, and resuming them."""
