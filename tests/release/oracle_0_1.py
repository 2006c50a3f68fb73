"""Writes what version 0.1.0 makes of each case. It runs with that version first on the path."""

import json
import pickle
import sys
from pathlib import Path

from cases import BATCH, CASES, CUTS, records, settings_of
from prometheus_client import CollectorRegistry, generate_latest
from streamcov.io.batches import Objects
from streamcov.io.store.store import opening
from streamcov.pipeline.events import Origin, Sequencer
from streamcov.pipeline.settings import Settings

from streamcov import backtest, stats
from streamcov.pipeline.router import Pipeline
from streamcov.views.metrics import _Streams


def run(path, settings, data):
    with opening(path, settings) as store:
        store.resume(pipeline := Pipeline(settings, publishing=True))
        sequencer = Sequencer(Origin(""), {})
        for start in range(0, len(data), BATCH):
            (outcome,) = pipeline.judge(pipeline.read(Objects(data[start : start + BATCH], {})))
            store.commit([sequencer.seal(event) for event in outcome.events], outcome, [])
    return pipeline


def write(folder):
    data, file = records(), folder / "records.jsonl"
    file.write_text("".join(json.dumps(record) + "\n" for record in data))
    for case in CASES:
        settings = Settings.of(settings_of(case))
        for cut in CUTS:
            run(folder / f"{case} {cut}.db", settings, data[:cut])
        registry = CollectorRegistry()
        registry.register(_Streams(run(folder / f"{case}.db", settings, data)))
        (folder / f"{case}.metrics").write_bytes(generate_latest(registry))
        result = backtest(file, **settings_of(case))
        result.verdicts.write_parquet(folder / f"{case}.parquet")
        (folder / f"{case}.json").write_text(json.dumps(result.summary))
    result.report(folder / "report.html")
    fit = stats.ols([[1, 0], [2, 1], [3, 0], [4, 2], [5, 1]], [1, 3, 2, 5, 4.5])
    (folder / "results.pickle").write_bytes(pickle.dumps((result, fit, fit.predict([2, 2]))))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
