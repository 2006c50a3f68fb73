"""The way from a source to outcomes that a live run and a backtest share."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from streamcov.jobs.notices import Notices
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.pipeline import Pipeline
from streamcov.records.batch import Batch

MAX_WORK = 50_000_000  # rows × window in one step, so that a signal never waits long


def outcomes(batches: Iterable[Batch], pipeline: Pipeline, live: bool) -> Iterator[Outcome]:
    """The batches' outcomes, with what a user should know of them logged."""
    notices = Notices()
    model, monitor = pipeline.settings.model, pipeline.settings.monitor
    height = len(pipeline.targets) if model.is_separate and pipeline.targets else 1
    step = 1 + MAX_WORK // (monitor.rows * height ** (2 if monitor.frozen else 3))
    readings = (
        pipeline.read(batch.part(start, start + step))
        for batch in batches
        for start in range(0, len(batch) or 1, step)
    )
    judged = map(pipeline.judge, readings)
    for outcome in itertools.chain.from_iterable(judged if live else _on_another_core(judged)):
        notices.take(outcome)
        yield outcome


def _on_another_core(works: Iterable[Iterator[Outcome]]) -> Iterator[list[Outcome]]:
    """Runs each in turn while the next is being read, so its outcome comes one batch late."""
    with ThreadPoolExecutor(1) as pool:
        running: deque[Future[list[Outcome]]] = deque()
        for work in works:
            running.append(pool.submit(list, work))
            if len(running) > 1:
                yield running.popleft().result()
        yield from map(Future.result, running)
