"""A saved stream's rows, dealt out again for monitors with other settings or another layout."""

import numpy as np
from msgspec.structs import replace

from streamcov.engine.kernels.jit import Floats
from streamcov.engine.monitors import Layout, SavedStream, SavedWindow
from streamcov.engine.settings import CommitteeSettings

Monitored = tuple[CommitteeSettings, Layout]


def refitted(saved: SavedStream, old: Monitored, new: Monitored) -> SavedStream:
    """Convert a saved stream to new settings. If it was judging, it needs no new warm-up."""
    (before, was), (after, layout) = old, new
    is_steered = (before.alpha, before.adapt, before.size) == (after.alpha, after.adapt, after.size)
    alpha = saved.alpha if is_steered and after.adapt else after.member.alpha
    backlog = saved.backlog
    if backlog and (_rings(before), was) != (_rings(after), layout):
        backlog = replace(backlog, delayed=(b"", b"", 0), withheld=(b"", b"", 0))
    if (_windows(before), was) == (_windows(after), layout):
        return replace(saved, alpha=alpha, backlog=backlog)

    members = [_rows(windows, was, layout) for windows in saved.windows]
    if before.size != after.size:
        count = min(map(len, members))
        pooled = np.stack([rows[len(rows) - count :] for rows in members], axis=1)
        pooled = pooled.reshape(-1, *pooled.shape[2:])
        members = [pooled[member :: after.size] for member in range(after.size)]
    was_judging = all(windows[0].rebuilt for windows in saved.windows)
    kept = slice(after.window) if before.frozen and after.frozen else slice(-after.window, None)
    windows = [
        [
            SavedWindow(fit.astype("<f8").tobytes(), len(fit) * was_judging)
            for fit in rows[kept].swapaxes(0, 1)
        ]
        for rows in members
    ]
    return SavedStream(windows, alpha, 0, backlog)


def _windows(settings: CommitteeSettings) -> tuple[object, ...]:
    return settings.window, settings.size, settings.frozen


def _rings(settings: CommitteeSettings) -> tuple[object, ...]:
    return settings.delay, min(settings.relearn_after or 1, settings.window)


def _rows(windows: list[SavedWindow], was: Layout, layout: Layout) -> Floats:
    """Return saved rows as [row, fit, column]. Fits that join or part must share their features."""
    features = was.features
    fits = [np.frombuffer(w.rows, "<f8").reshape(-1, features + was.targets) for w in windows]
    rows = np.stack(fits, axis=1)
    if was.fits == layout.fits:
        return rows
    x, y = rows[:, :, :features], rows[:, :, features:].swapaxes(1, 2)
    if layout.fits > 1:
        return np.concatenate([x.repeat(layout.fits, axis=1), y], axis=2)
    agree = np.all(x == x[:, :1], axis=(1, 2))  # a fit that had no value repeated an older row
    return np.concatenate([x[agree, :1], y[agree]], axis=2)
