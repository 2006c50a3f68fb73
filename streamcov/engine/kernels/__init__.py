"""The compiled mathematics. Start at `loop`, which judges each arrival and then learns it.

Kernels allocate nothing: each module has a named tuple of arrays, made once, and plain functions
that change those arrays in place. A stream's arrays all start as zeros.
"""
