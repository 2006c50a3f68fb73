"""What a backtest's batches add up to, for the terminal, the report and Python alike."""
