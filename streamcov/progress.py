"""How a reader tells of its progress."""

from collections.abc import Callable

Progress = Callable[[str, float | None], None]  # the stage, and the fraction done if that is known


def unseen(stage: str, done: float | None) -> None:
    """Ignore a progress report, for a caller that has no progress bar."""
