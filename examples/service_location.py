"""The paper's example 1: where to put a service, and what the next customer may have to pay.

A customer at p with demand ρ pays ρ²‖p − β‖² to be served from β. That is least squares in the
general form, with the matrix X = ρI and the vector Y = ρp.
"""

import numpy as np

from streamcov import Monitor

rng = np.random.default_rng(0)
homes = rng.normal([3, -1], [1, 2], size=(20_000, 2))
demands = rng.uniform(0, 1, size=20_000)

monitor = Monitor(window=99, alpha=0.2, intercept=False, rule="qtilde", levels=[0.8])
verdicts = monitor.update_many(demands[:, None, None] * np.eye(2), demands[:, None] * homes)

(frequency,) = monitor.frequencies()
print("best place for the last 99 customers:", monitor.coef.round(2))
print(f"the last bound on a new customer's cost: {verdicts.threshold[-1]:.2f}")
print(f"such bounds held for {frequency.observed:.1%}; {frequency.guaranteed:.0%} is guaranteed")
