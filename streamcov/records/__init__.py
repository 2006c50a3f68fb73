"""Raw batches to blocks: columns, numbers, times and keys."""
