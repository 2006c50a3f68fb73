"""Sources that never end: each turns the messages of one protocol into batches."""
