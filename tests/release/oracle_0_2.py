"""Writes what version 0.2.0 makes of each case. It runs with that version first on the path."""

import json
import pickle
import shutil
import sys
from pathlib import Path

from cases import BATCH, CASES, LATER_CASES, LATER_CUTS, records_for_0_2, settings_of
from prometheus_client import CollectorRegistry, generate_latest
from streamcov.pipeline.events import Origin, Sequencer
from streamcov.state.recovery import resume

from streamcov import backtest
from streamcov.config.files import load_settings
from streamcov.pipeline.pipeline import Pipeline
from streamcov.records.objects import Objects
from streamcov.records.reader import Reader
from streamcov.state.store import opening
from streamcov.views.metrics import StreamMetrics


def run(path, settings, data):
    """Add these records to a store."""
    with opening(path, settings) as store:
        reader, pipeline = Reader(settings), Pipeline(settings, publishing=True)
        checkpoints, position = resume(pipeline, store), store.position
        reader.resume(position.read, position.targets, position.learnt)
        sequencer = Sequencer(Origin(""), dict(store.events.last))
        for start in range(0, len(data), BATCH):
            result = pipeline.process(reader.read(Objects(data[start : start + BATCH], {})))
            store.commit([*map(sequencer.encode, result.events)], checkpoints.change(result))
    return pipeline


def write(folder):
    for case in CASES | LATER_CASES:
        data, file = records_for_0_2(case), folder / f"{case}.jsonl"
        file.write_text("".join(json.dumps(record) + "\n" for record in data))
        settings, store = load_settings(None, settings_of(case)), folder / f"{case}.db"
        for start, cut in zip((0, *LATER_CUTS), LATER_CUTS, strict=False):
            run(store, settings, data[start:cut])
            shutil.copy(store, folder / f"{case} {cut}.db")
        registry = CollectorRegistry()
        registry.register(StreamMetrics(run(store, settings, data[cut:])))
        (folder / f"{case}.metrics").write_bytes(generate_latest(registry))
        result = backtest(file, **settings_of(case))
        result.verdicts.write_parquet(folder / f"{case}.parquet")
        result.incidents.write_parquet(folder / f"{case} incidents.parquet")
        (folder / f"{case}.json").write_text(json.dumps(result.summary))
    (folder / "backtest.pickle").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
