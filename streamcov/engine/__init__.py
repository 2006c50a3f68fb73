"""The engine, which judges arrays. `monitor` is its entry point; `kernels` has the mathematics."""
