"""Redo figures 4 and 7 of Carè, Garatti and Campi (2017), and draw them. Needs matplotlib.

python examples/paper_figures.py FOLDER [--repeats 2000]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamcov import Monitor

rng = np.random.default_rng(0)


def shrinking_margin() -> Figure:
    """Example 2: for points in the unit square, modified costs close in on the plain ones."""
    points, sizes, margins = rng.random((500, 2)), np.arange(8, 501), []
    for size in sizes:
        monitor = Monitor(size, alpha=0.5)
        monitor.update_many(None, points[:size])
        costs = np.sort(((points[:size] - monitor.predict()) ** 2).sum(axis=1))
        margins.append(np.max(monitor.thresholds() - costs))
    print(f"largest margin: {margins[0]:.3f} at N = 8, {margins[-1]:.4f} at N = 500")

    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.loglog(sizes, 12 / (sizes - 1), "--", color="grey", label="the bound, 12/(N − 1)")
    axes.loglog(sizes, margins, label="largest margin in the window")
    axes.set(xlabel="window, N", ylabel="modified cost − plain cost")
    axes.legend(frameon=False)
    return figure


def draw(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Section 3.2: X is a random direction in 20 dimensions, and Y = Xv for a new normal v."""
    u, v = rng.normal(size=(2, count, 20))
    X = u / np.linalg.norm(u, axis=1, keepdims=True)
    return X, (X * v).sum(axis=1)


def coverages(size: int, future: tuple[np.ndarray, np.ndarray]) -> tuple[float, float]:
    """The share of future costs within one window's modified and plain 80% thresholds."""
    X, Y = draw(size)
    monitor = Monitor(size, alpha=0.2, intercept=False)
    monitor.update_many(X, Y)
    coef, position = monitor.coef, 4 * (size + 1) // 5 - 1
    modified, plain = monitor.thresholds()[position], np.sort((Y - X @ coef) ** 2)[position]
    costs = (future[1] - future[0] @ coef) ** 2
    return np.mean(costs <= modified), np.mean(costs <= plain)


def coverage_histograms(repeats: int) -> Figure:
    figure, future = Figure(figsize=(9, 3), layout="constrained"), draw(200_000)
    for size, axes in zip((199, 399, 3999), figure.subplots(1, 3, sharex=True), strict=True):
        modified, plain = np.transpose([coverages(size, future) for _ in range(repeats)])
        print(f"N = {size}: mean coverage {modified.mean():.3f} modified, {plain.mean():.3f} plain")
        for values, name in ((modified, "modified"), (plain, "plain")):
            axes.hist(values, np.linspace(0.6, 1, 101), alpha=0.7, label=name)
        axes.axvline(0.8, color="black", linewidth=1)
        axes.set(title=f"N = {size:,}", xlabel="coverage of one window", yticks=[])
    axes.legend(frameon=False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--repeats", type=int, default=2000, help="windows in each histogram")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    shrinking_margin().savefig(arguments.folder / "margin.png", dpi=110)
    coverage_histograms(arguments.repeats).savefig(arguments.folder / "coverage.png", dpi=110)
