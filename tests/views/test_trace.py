"""The thinned history behind a report's charts."""

import numpy as np

from streamcov.core.block import Floats
from streamcov.views.report import trace


def test_a_trace_keeps_each_spans_extremes_and_counts_as_the_shared_type_of_array():
    values, kept = np.arange(10.0), trace.Trace()
    for part in np.split(values, [3, 4]):
        kept.extend({"cost": part, "lowest": part, "alerts": part > 4}, most=3)
    spans = {name: each.tolist() for name, each in kept.spans.items()}
    assert spans == {"cost": [3, 7, 9], "lowest": [0, 4, 8], "alerts": [0, 3, 2]}
    assert trace.Floats is Floats
