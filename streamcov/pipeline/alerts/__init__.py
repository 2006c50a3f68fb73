"""From the engine's verdicts to alerts and incidents. Start at `gate`.

All of it runs inside the engine's loop, so that an incident can stop the learning to the row.
"""
