"""Records in, verdicts and events out: settings, the design (x, y), and one monitor a key."""
