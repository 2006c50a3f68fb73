"""Stop a monitor, keep it as bytes, and carry on with no new warm-up."""

import numpy as np

from streamcov import Monitor

rng = np.random.default_rng(0)
load = rng.uniform(0, 100, 1000)
temperature = 20 + 0.3 * load + rng.laplace(size=1000)

monitor = Monitor(window=199, alpha=0.01)
monitor.update_many(load, temperature)
saved = monitor.to_bytes()

resumed = Monitor.from_bytes(saved)
low, high = resumed.interval(50)
print(f"at a load of 50, expect {low:.1f} to {high:.1f} degrees")
print("45 degrees:", resumed.update(50, 45).status)
