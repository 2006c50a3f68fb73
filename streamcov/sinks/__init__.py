"""Where events and verdicts go, with one kind of output a file."""
