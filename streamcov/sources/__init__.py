"""Where records come from. `source` turns the setting into batches."""
