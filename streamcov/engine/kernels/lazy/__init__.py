"""The lazy sweep: a long window's exact threshold and p-value, from O(√N) of its rows.

No row is updated. Between two sorts the fit barely moves, and

    |change in rᵢ| ≤ ‖xᵢ‖·‖change in β̂‖        0 ≤ hᵢ ≤ ‖xᵢ‖²·‖P‖.

So the rows' `Order` shows which may lie near the arrival's cost or near the threshold. Those and
the active rows are computed directly, and the others are only counted.

Where ties or a racing fit leave too many in doubt, the plain sweep takes over until the next
rebuild. That choice rests only on the rows that were learnt, so a replay makes it again.
"""
