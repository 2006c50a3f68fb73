"""The rule conformal beside qtilde, online-cp and crepes, for docs/reference/benchmarks.md."""

import numpy as np
from crepes import ConformalPredictiveSystem
from online_cp.CPS import RidgePredictionMachine
from speed import Job, race, stream, update_many
from tables import heading, row

WINDOW, TERMS, FEW = 999, 5, 300


def online_cp() -> Job:
    """It has no sliding window, so each round grows one from WINDOW − FEW/2 rows."""
    X, y = stream(WINDOW + FEW // 2, TERMS)
    X = np.c_[np.ones(len(y)), X]

    def run() -> None:
        (machine := RidgePredictionMachine(warnings=False)).learn_initial_training_set(
            X[:-FEW], y[:-FEW]
        )
        for x, target in zip(X[-FEW:], y[-FEW:], strict=True):
            distribution, update = machine.predict_cpd(x, return_update=True)
            distribution(target, 1.0)
            machine.learn_one(x, target, update)

    return Job(run, FEW)


def crepes() -> Job:
    """It is given the residuals, and ranks each among those before it. It fits no model."""
    errors = np.random.default_rng(0).normal(size=WINDOW + FEW // 2)

    def run() -> None:
        system = ConformalPredictiveSystem().fit(errors[:-FEW])
        system.predict_p_online(np.zeros(FEW), errors[-FEW:], smoothing=False)

    return Job(run, FEW)


if __name__ == "__main__":
    X, y = stream(50_000, TERMS)
    jobs = {
        "`qtilde`": update_many(WINDOW, X, y, rule="qtilde"),
        "`conformal`": update_many(WINDOW, X, y, rule="conformal"),
        "`conformal`, one tail": update_many(WINDOW, X, y, rule="conformal", direction="down"),
        "online-cp's `RidgePredictionMachine`": online_cp(),
        "crepes' `predict_p_online`": crepes(),
    }
    heading(f"N = {WINDOW}, d = {TERMS}", "µs", "time ÷ `qtilde`'s")
    for name, time in zip(jobs, times := race(*jobs.values()), strict=True):
        row(name, f"{time:.3g}", f"{time / times[0]:.3g}")
