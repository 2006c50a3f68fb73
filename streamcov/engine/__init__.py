"""Arrays in, verdicts out. `monitor` is the front door; `kernels` holds the mathematics."""
