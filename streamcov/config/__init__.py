"""Settings: their declarations, TOML files, and which changes a store can take."""
