"""Groups a stream's alerts into incidents, and decides what is learnt. Start at `gate`.

All of it runs inside the engine's loop, so that an incident can stop the learning to the row.
"""
