"""A progress bar on standard error, if that is a terminal."""

import contextlib
from collections.abc import Iterator

import rich.progress
from rich.console import Console

from streamcov.progress import Progress


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    console = Console(stderr=True, soft_wrap=True)
    with rich.progress.Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        tasks: dict[str, rich.progress.TaskID] = {}

        def show(stage: str, done: float | None) -> None:
            if stage not in tasks:
                for earlier in tasks.values():
                    bar.update(earlier, visible=False)
                tasks[stage] = bar.add_task(stage, total=None if done is None else 1)
            bar.update(tasks[stage], completed=done)

        yield show
